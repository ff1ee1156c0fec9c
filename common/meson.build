common_sources = files(
  'base/address.c', 'base/columns.c', 'base/hugepages.c', 'base/interface.c', 'base/json_field.c',
  'base/json_file.c', 'base/log.c', 'base/options.c', 'base/pci.c', 'base/service.c',
  'base/state_file.c', 'base/table.c', 'base/text.c', 'base/text_file.c', 'base/util.c',

  'wire/tcp_ack.c', 'wire/wire.c',

  'config/accept.c', 'config/node_info.c',
  'config/config.c', 'config/config_policy.c', 'config/interface_name.c',
  'config/policy_list.c', 'config/port_fault.c', 'config/subscribers.c', 'config/tunnel.c',
  'config/files.c', 'config/port_numbers.c', 'config/redistribute.c', 'config/trial.c',
  'config/values.c', 'config/warnings.c',

  'kernel/martians.c', 'kernel/netlink.c',

  'ipc/accounts.c', 'ipc/messages.c', 'ipc/peers.c',

  'queue/codel.c', 'queue/fq_codel.c',

  'link/capacity.c', 'link/delivery.c', 'link/echo.c', 'link/fitness.c', 'link/foreign.c',
  'link/liveness.c', 'link/loss.c', 'link/monitor.c', 'link/mtu.c',
  'link/pauses.c', 'link/radio_rate.c', 'link/rating.c', 'link/repair.c', 'link/sending.c',
  'link/train.c',

  'path/bond.c', 'path/bond_roles.c', 'path/reorder.c', 'path/strand.c',
  'path/bloom.c', 'path/buckets.c', 'path/gateway_choice.c', 'path/path_manager.c',
  'path/path_choice.c', 'path/pins.c',
)
common_needs = [jansson, libm, libmnl, dependency('libsystemd')]
common = declare_dependency(
  include_directories: root,
  dependencies: common_needs,
  link_with: static_library('common', common_sources, include_directories: root,
                            dependencies: common_needs),
)

noise = declare_dependency(
  dependencies: sodium,
  link_with: static_library('noise', 'noise/exchange.c', 'noise/noise.c',
                            dependencies: [common, sodium]),
)

# rte_ring is all of DPDK that the control plane uses, and it needs no EAL.
rte_ring = [dpdk.partial_dependency(compile_args: true, includes: true), cc.find_library('rte_ring')]
channel = declare_dependency(
  link_with: static_library('channel', 'ipc/channel.c', 'ipc/shared_ring.c',
                            dependencies: [common, rte_ring]),
)
