# Every row of the policy list has a file of its own name.
policy_sources = files('policy/one_channel.c', 'policy/policy.c', 'policy/single.c')
policy_rows = import('fs').read('../common/config/policy_list.h').split('#define POLICIES(X)')[1]
foreach row : policy_rows.split('\n\n')[0].split('X(')
  if row.contains(',')
    policy_sources += files('policy' / row.split(',')[0] + '.c')
  endif
endforeach

core_sources = files(
  'core/announce.c', 'core/auth.c', 'core/conflicts.c', 'core/core.c', 'core/decide.c',
  'core/flood.c', 'core/frame.c', 'core/handshake.c', 'core/message.c', 'core/neighbors.c',
  'core/paths.c', 'core/prefixes.c', 'core/rounds.c', 'core/search.c', 'core/sets.c',
  'core/trip.c', 'core/users.c', 'core/view.c',
)
core = declare_dependency(
  dependencies: [common, sodium],
  link_with: static_library('core', core_sources, policy_sources, dependencies: [common, sodium]),
)

keyfile = declare_dependency(
  dependencies: core,
  link_with: static_library('keyfile', 'keyfile/keyfile.c', dependencies: core),
)
nl80211 = declare_dependency(
  dependencies: [common, libmnl],
  link_with: static_library('nl80211', 'nl80211/nl80211.c', dependencies: [common, libmnl]),
)

controlplane = declare_dependency(
  sources: files('checks.c', 'commands.c', 'daemon.c', 'main.c', 'metrics.c', 'server.c', 'show.c',
                 'show_topology.c', 'stations.c', 'trace.c'),
  dependencies: [core, channel, keyfile, nl80211, dependency('libmicrohttpd')],
)
