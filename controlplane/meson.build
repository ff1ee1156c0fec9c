# Every row of the policy list has a file of its own name.
policy_sources = files('policy/lossy_paths.c', 'policy/one_channel.c', 'policy/policy.c',
                       'policy/registry.c', 'policy/shifts.c', 'policy/single.c')
policy_rows = import('fs').read('../common/config/policy_list.h').split('#define POLICIES(X)')[1]
foreach row : policy_rows.split('\n\n')[0].split('X(')
  if row.contains(',')
    policy_sources += files('policy' / row.split(',')[0] + '.c')
  endif
endforeach

core_sources = files(
  'core/base/auth.c', 'core/base/env.c', 'core/base/message.c',

  'core/identity/credential.c', 'core/identity/identity_text.c', 'core/identity/signature.c',
  'core/identity/trust.c',

  'core/neighbor/addresses.c', 'core/neighbor/conflicts.c', 'core/neighbor/frame.c',
  'core/neighbor/handshake.c', 'core/neighbor/hellos.c', 'core/neighbor/neighbors.c',
  'core/neighbor/node_stats.c', 'core/neighbor/ports.c', 'core/neighbor/rate_advice.c',
  'core/neighbor/link_health.c',
  'core/neighbor/backup.c', 'core/neighbor/gossip.c', 'core/neighbor/link_auth.c', 'core/neighbor/routed.c',

  'core/announce/announcements.c', 'core/announce/groups.c', 'core/announce/offer.c',
  'core/announce/origin.c', 'core/announce/prefixes.c', 'core/announce/refused.c',
  'core/announce/standby_sync.c', 'core/announce/duplicate_id.c', 'core/announce/unreachable.c',
  'core/announce/node_infos.c',
  'core/announce/wrapped_credentials.c', 'core/announce/signing.c', 'core/announce/admission.c',

  'core/discovery/floods.c', 'core/discovery/notices.c', 'core/discovery/pricing.c',
  'core/discovery/probes.c', 'core/discovery/requests.c',
  'core/discovery/backup_searches.c', 'core/discovery/extensions.c', 'core/discovery/users.c',

  'core/session/session_message.c', 'core/session/handshakes.c',
  'core/session/peer.c', 'core/session/sessions.c',

  'core/source/ends.c', 'core/source/strands.c',
  'core/source/bids.c', 'core/source/compose.c', 'core/source/decide.c', 'core/source/paths.c',
  'core/source/replies.c', 'core/source/rounds.c', 'core/source/search.c', 'core/source/sets.c',
  'core/source/holds.c', 'core/source/lists.c',
  'core/source/backups.c', 'core/source/targets.c',
  'core/source/thrift.c',

  'core/watch/silence.c', 'core/watch/watches.c',

  'core/survey/answers.c', 'core/survey/graph.c', 'core/survey/crawl.c', 'core/survey/survey_message.c',
  'core/survey/fetch.c', 'core/survey/survey.c',

  'core/assembly.c', 'core/core.c',
)
core = declare_dependency(
  dependencies: [common, noise, sodium],
  link_with: static_library('core', core_sources, policy_sources, dependencies: [common, sodium]),
)

keyfile = declare_dependency(
  dependencies: core,
  link_with: static_library('keyfile', 'store/identity_file.c', 'store/keyfile.c',
                            dependencies: core),
)
nl80211 = declare_dependency(
  dependencies: [common, libmnl],
  link_with: static_library('nl80211', 'radio/nl80211.c', 'radio/station_list.c',
                            dependencies: [common, libmnl]),
)

page_files = []
foreach file : ['history.js', 'icon.svg', 'index.html', 'page.css', 'page.js']
  name = file.underscorify()
  page_files += custom_target(name + '.h',
    input: 'http/page' / file,
    output: name + '.h',
    command: [find_program('xxd'), '-i', '-n', name, '@INPUT@', '@OUTPUT@'],
  )
endforeach

# The lab's simulator runs these too.
daemon_sources = files(
  'store/confirmed.c', 'store/credentials.c', 'store/kept.c',

  'launcher/check_user.c', 'launcher/launcher.c',

  'daemon/checks.c', 'daemon/daemon.c', 'daemon/delivery.c', 'daemon/detours.c',
  'daemon/kernel_route.c', 'daemon/redistribute.c', 'daemon/route_watch.c',
  'daemon/clashes.c', 'daemon/faults.c', 'daemon/networks.c',
  'daemon/drains.c', 'daemon/reload.c', 'daemon/stations.c', 'daemon/subscribers.c',

  'show/show.c', 'show/show_backups.c', 'show/show_bonds.c', 'show/show_mesh.c', 'show/show_names.c',
  'show/show_routes.c',
  'show/show_sessions.c', 'show/show_subscribers.c', 'show/show_topology.c', 'show/show_tunnels.c',
)
daemon_needs = [core, channel, keyfile, map, nl80211]
daemon = declare_dependency(
  dependencies: daemon_needs,
  link_with: static_library('daemon', daemon_sources, dependencies: daemon_needs),
)

history = declare_dependency(
  dependencies: common,
  link_with: static_library('history', 'history/archive.c', 'history/minute.c',
                            'history/recorder.c', 'history/report.c', dependencies: common),
)

controlplane = declare_dependency(
  sources: files(
    'control/call.c', 'control/commands.c', 'control/link_test.c', 'control/server.c', 'control/trace.c',

    'history/ask.c', 'history/history.c',

    'http/http.c', 'http/label_limit.c', 'http/metrics.c', 'http/path_series.c', 'http/state_copy.c',
    'http/resources.c', 'http/status.c', 'http/web.c',

    'main.c',
  ) + page_files,
  dependencies: [daemon, history, dependency('libmicrohttpd'), dependency('threads')],
)
