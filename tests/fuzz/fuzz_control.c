/*
 * Control messages, first alone and then from a trusted neighbour into a running mesh, so that the
 * tag and the handshake do not keep the fuzzer from the code behind them.
 */
#include "controlplane/core/neighbor/frame.h"
#include "tests/fuzz/fuzz.h"
#include "tools/sim/traffic.h"

static void assert_encodes_stably(const uint8_t *at, const uint8_t *end)
{
	static struct message message;
	uint8_t first[2 * FRAME_MAX], second[sizeof(first)];

	while (at < end) {
		const uint8_t *again = first;
		size_t size;

		if (message_decode(&message, &at, end) != DECODED_OK)
			continue;
		size = message_encode(&message, first, sizeof(first));
		assert(size > 0 && message_decode(&message, &again, first + size) == DECODED_OK);
		assert(message_encode(&message, second, sizeof(second)) == size &&
		       memcmp(first, second, size) == 0);
	}
}

static void send_from(struct sim_node *node, const uint8_t *data, size_t size)
{
	struct core_env env = *core_env(node->core);
	struct outgoing frame;
	struct msg raw;

	frame_begin(&frame, table_find(core_ports(node->core), &(uint8_t){1}), MAC_BROADCAST);
	memcpy(frame.data + frame.size, data, size);
	frame.size += size;
	frame_send(&env, &frame);

	raw.frame.length = size;
	memcpy(raw.frame.data, data, size);
	network_send(&node->ports[0], &raw.frame);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct topology_node nodes[3];
	static struct topology_link links[] = {{{0, 1}, {1e8, 1e8}}, {{1, 2}, {1e8, 1e8}}};
	static struct demand demand = {1, 0, 1e6};
	static const struct topology topology = {.node_count = 3,
						 .link_count = 2,
						 .demand_count = 1,
						 .nodes = nodes,
						 .links = links,
						 .demands = &demand};
	struct policy_config policy = {.parameters = parameters_default(),
				       .rules = &(struct rule_config){0}};
	struct network *network;

	if (size > FRAME_FILL)
		return 0;
	assert_encodes_stably(data, data + size);
	network = network_create(&topology, &policy, 1);
	node_announce(&network->nodes[0], 0);
	for (int i = 0; i < 3; i++)
		node_start(&network->nodes[i]);
	network_run(network, 200 * MSEC);
	traffic_pour(network, NULL);
	network_run(network, 400 * MSEC);
	send_from(&network->nodes[0], data, size);
	network_run(network, 900 * MSEC);
	network_destroy(network);
	return 0;
}
