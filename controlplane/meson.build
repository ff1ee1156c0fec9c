# Every row of the policy list has a file of its own name.
policy_sources = files('policy/one_channel.c', 'policy/policy.c', 'policy/single.c')
policy_rows = import('fs').read('../common/config/policy_list.h').split('#define POLICIES(X)')[1]
foreach row : policy_rows.split('\n\n')[0].split('X(')
  if row.contains(',')
    policy_sources += files('policy' / row.split(',')[0] + '.c')
  endif
endforeach

core_sources = files(
  'core/base/auth.c', 'core/base/message.c',

  'core/neighbor/conflicts.c', 'core/neighbor/frame.c', 'core/neighbor/handshake.c',
  'core/neighbor/neighbors.c',

  'core/announce/announce.c', 'core/announce/prefixes.c',

  'core/discovery/flood.c', 'core/discovery/trip.c', 'core/discovery/users.c',
  'core/discovery/view.c',

  'core/source/decide.c', 'core/source/paths.c', 'core/source/rounds.c', 'core/source/search.c',
  'core/source/sets.c',

  'core/core.c',
)
core = declare_dependency(
  dependencies: [common, sodium],
  link_with: static_library('core', core_sources, policy_sources, dependencies: [common, sodium]),
)

keyfile = declare_dependency(
  dependencies: core,
  link_with: static_library('keyfile', 'daemon/keyfile.c', dependencies: core),
)
nl80211 = declare_dependency(
  dependencies: [common, libmnl],
  link_with: static_library('nl80211', 'radio/nl80211.c', dependencies: [common, libmnl]),
)

controlplane = declare_dependency(
  sources: files(
    'daemon/checks.c', 'daemon/commands.c', 'daemon/daemon.c', 'daemon/main.c', 'daemon/metrics.c',
    'daemon/server.c', 'daemon/show.c', 'daemon/show_topology.c', 'daemon/stations.c',
    'daemon/trace.c',
  ),
  dependencies: [core, channel, keyfile, nl80211, dependency('libmicrohttpd')],
)
