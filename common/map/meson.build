map = declare_dependency(
  dependencies: common,
  link_with: static_library('map', 'distances.c', 'draw.c', 'exports.c', 'labels.c', 'layout.c',
                            'legend.c', 'listing.c', 'map.c', 'marks.c', 'scene.c', 'topology.c',
                            dependencies: common),
)
