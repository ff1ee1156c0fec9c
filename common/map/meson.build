map = declare_dependency(
  dependencies: common,
  link_with: static_library('map', 'distances.c', 'draw.c', 'labels.c', 'layout.c', 'legend.c',
                            'map.c', 'marks.c', 'scene.c', dependencies: common),
)
