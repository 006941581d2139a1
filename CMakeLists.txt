# One build for `cmake --install` and, through scikit-build-core, for `pip install .`.
cmake_minimum_required(VERSION 3.18)
project(gr-otfs LANGUAGES CXX)

option(OTFS_WERROR "Treat compiler warnings as errors" OFF)
option(OTFS_AVX2 "Build the kernels again for CPUs with AVX2" ON)
option(OTFS_AVX512 "And once more for those with AVX-512" ON)
option(OTFS_LANES16 "For the tests: build the AVX-512 kernels' logic for any CPU" OFF)
set(OTFS_SANITIZE "" CACHE STRING "Sanitizers to build with: address,undefined or thread")
if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "" FORCE)
endif()
if(OTFS_SANITIZE STREQUAL "ON")
    set(OTFS_SANITIZE address,undefined)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

include(cmake/python.cmake)
find_package(Threads REQUIRED)

set(PACKAGE_DIR "${OTFS_PYTHON_DIR}/gnuradio/otfs")
file(GLOB_RECURSE KERNEL_SOURCES CONFIGURE_DEPENDS lib/*.cc)
file(GLOB BINDING_SOURCES CONFIGURE_DEPENDS python/otfs/bindings/*.cc)

include_directories(include lib)
add_compile_options(-Wall -Wextra -ffp-contract=fast -fno-math-errno)
if(OTFS_WERROR)
    add_compile_options(-Werror)
endif()
if(OTFS_SANITIZE)
    add_compile_options(-fsanitize=${OTFS_SANITIZE} -fno-sanitize-recover=all -O1 -g1)
    add_link_options(-fsanitize=${OTFS_SANITIZE})
endif()

# The bindings are slow to compile and use no SIMD, so every build of the kernels shares them.
add_library(bindings OBJECT ${BINDING_SOURCES})
target_link_libraries(bindings PRIVATE pybind11::module)
set_target_properties(bindings PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden
                      UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)

function(add_kernels name)
    pybind11_add_module(${name} NO_EXTRAS ${KERNEL_SOURCES} $<TARGET_OBJECTS:bindings>)
    set_target_properties(${name} PROPERTIES OUTPUT_NAME _kernels LIBRARY_OUTPUT_DIRECTORY ${name})
    target_compile_options(${name} PRIVATE ${ARGN})
    target_precompile_headers(${name} PRIVATE <algorithm> <complex> <memory> <vector> lib/shared/simd.h)
    target_link_libraries(${name} PRIVATE Threads::Threads)
    install(TARGETS ${name} LIBRARY DESTINATION "${PACKAGE_DIR}/bindings/${name}")
endfunction()

add_kernels(_portable)
if(OTFS_AVX2 AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
    # Unless it is told, GCC copies a pair of vectors 16 bytes at a time.
    include(CheckCXXCompilerFlag)
    check_cxx_compiler_flag(-mmove-max=256 HAS_MOVE_MAX)
    if(HAS_MOVE_MAX)
        set(moves256 -mmove-max=256 -mstore-max=256)
        set(moves512 -mmove-max=512 -mstore-max=512)
    endif()
    add_kernels(_avx2 -mavx2 -mfma ${moves256})
    if(OTFS_AVX512)
        add_kernels(_avx512 -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl ${moves512})
    endif()
endif()
if(OTFS_LANES16)
    add_kernels(_lanes16 -DOTFS_LANES=16 -O1 -Wno-psabi)
endif()

# No gnuradio/__init__.py is installed: it would hide GNU Radio itself.
install(DIRECTORY python/otfs/ DESTINATION "${PACKAGE_DIR}"
        FILES_MATCHING PATTERN "*.py" PATTERN "*.json" PATTERN "*.toml" PATTERN "*.txt" PATTERN "py.typed"
        PATTERN "__pycache__" EXCLUDE)
include(cmake/install.cmake)
