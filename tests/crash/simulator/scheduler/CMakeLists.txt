add_library(scheduler OBJECT fiber.cpp interposition.cpp scheduler.cpp)
foreach(symbol pthread_mutex_lock pthread_mutex_trylock sched_yield nanosleep
               _ZNSt6chrono3_V212steady_clock3nowEv)
  target_link_options(scheduler INTERFACE LINKER:--wrap=${symbol})
endforeach()

# The store, compiled a second time with a scheduling point at each atomic access.
add_library(scheduled_core STATIC)
target_compile_options(scheduled_core PUBLIC
  -O1 "SHELL:-include ${CMAKE_CURRENT_SOURCE_DIR}/scheduling_points.h")
target_link_libraries(scheduled_core PUBLIC scheduler INTERFACE $<TARGET_OBJECTS:scheduler>)
# clang-tidy reads these files once, in their own targets.
set_target_properties(scheduled_core PROPERTIES UNITY_BUILD_MODE GROUP EXPORT_COMPILE_COMMANDS OFF)

# Gives scheduled_core the sources and settings of each library in `folder` and below.
function(add_scheduled_sources folder)
  get_directory_property(targets DIRECTORY ${folder} BUILDSYSTEM_TARGETS)
  foreach(target IN LISTS targets)
    get_property(sources TARGET ${target} PROPERTY SOURCES)
    list(TRANSFORM sources PREPEND ${folder}/)
    target_sources(scheduled_core PRIVATE ${sources})
    set_property(SOURCE ${sources} PROPERTY UNITY_GROUP ${target})

    get_property(options TARGET ${target} PROPERTY COMPILE_OPTIONS)
    get_property(definitions TARGET ${target} PROPERTY COMPILE_DEFINITIONS)
    get_property(link_options TARGET ${target} PROPERTY INTERFACE_LINK_OPTIONS)
    get_property(libraries TARGET ${target} PROPERTY LINK_LIBRARIES)
    list(FILTER libraries EXCLUDE REGEX "^core")
    target_compile_options(scheduled_core PRIVATE ${options})
    target_compile_definitions(scheduled_core PRIVATE ${definitions})
    target_link_options(scheduled_core INTERFACE ${link_options})
    target_link_libraries(scheduled_core PUBLIC ${libraries})
  endforeach()
  get_directory_property(children DIRECTORY ${folder} SUBDIRECTORIES)
  foreach(child IN LISTS children)
    add_scheduled_sources(${child})
  endforeach()
endfunction()
add_scheduled_sources(${PROJECT_SOURCE_DIR}/core)
