# The exact solver's CPU kernel: one library for each precision and instruction set.
cmake_minimum_required(VERSION 3.19)
project(dervec LANGUAGES CXX)

option(DERVEC_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)
find_package(Python REQUIRED COMPONENTS Interpreter)
find_package(Threads REQUIRED)
execute_process(
  COMMAND "${Python_EXECUTABLE}" -c "import jaxlib; print(jaxlib.__path__[0], end='/include')"
  OUTPUT_VARIABLE XLA_INCLUDE COMMAND_ERROR_IS_FATAL ANY)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(SOURCE dervec/solvers/exact/cpp)
# With no fused multiply-adds, every instruction set gives the same bits.
add_compile_options(-Wall -Wextra -ffp-contract=off)
if(DERVEC_SANITIZE)
  add_compile_options(-O1 -fsanitize=address,undefined -fno-sanitize-recover=all
                      -D_GLIBCXX_ASSERTIONS)
  add_link_options(-fsanitize=address,undefined)
endif()

set(FLAGS_baseline "")
set(FLAGS_avx2 -mavx2)
set(FLAGS_avx512 -mavx512f -mavx512dq)
set(INSTRUCTION_SETS baseline)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  list(APPEND INSTRUCTION_SETS avx2 avx512)
endif()

# The binding only passes addresses on, so one build of it serves both precisions.
add_library(binding OBJECT ${SOURCE}/binding.cc)
target_include_directories(binding SYSTEM PRIVATE "${XLA_INCLUDE}")
target_compile_definitions(binding PRIVATE DERVEC_REAL=float)

set(REAL_32 float)
set(REAL_64 double)
foreach(instructions IN LISTS INSTRUCTION_SETS)
  foreach(bits 32 64)
    set(name kernel_float${bits}_${instructions})
    add_library(${name} MODULE ${SOURCE}/run.cc $<TARGET_OBJECTS:binding>)
    set_target_properties(${name} PROPERTIES SUFFIX .so)
    target_compile_definitions(${name} PRIVATE DERVEC_REAL=${REAL_${bits}})
    target_compile_options(${name} PRIVATE ${FLAGS_${instructions}})
    target_link_libraries(${name} PRIVATE Threads::Threads)
    install(TARGETS ${name} DESTINATION dervec/solvers/exact)
  endforeach()
endforeach()
