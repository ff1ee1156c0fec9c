/*
 * The input as a frame, and as damage to a real answer that is then tagged again, so that the tag
 * does not keep the fuzzer from the survey behind it. Whatever it is told, a survey must end.
 * The parts of a history are damaged likewise.
 */
#include "controlplane/core/survey/graph.h"
#include "tests/fuzz/fuzz.h"
#include "tools/sim/survey.h"

/* What the tag covers before the payload, for an answer from node 2 to its neighbour, node 1. */
#define CONTEXT "braid survey 1\0\2\1\0\1\1\1"
#define CONTEXT_BYTES (sizeof(CONTEXT) - 1)
#define PAYLOAD_AT (sizeof(struct ethernet) + WIRE_HEADER_SIZE(1))

static struct {
	const uint8_t *data;
	size_t size;
	void (*simulate)(void *context, const struct msg *msg);
} input;

static void damage(struct msg_frame *frame)
{
	const size_t size = frame->length - PAYLOAD_AT - TAG_BYTES;
	uint8_t tagged[CONTEXT_BYTES + FRAME_MAX], *payload = frame->data + PAYLOAD_AT;

	for (size_t i = 0; i + 1 < input.size; i += 2)
		payload[input.data[i] % size] ^= input.data[i + 1];
	memcpy(mempcpy(tagged, CONTEXT, CONTEXT_BYTES), payload, size);
	auth_tag((uint8_t[KEY_BYTES]){0}, tagged, CONTEXT_BYTES + size, payload + size);
}

static const char *recall(void *context, uint64_t ticket, const struct history_query *query)
{
	static char text[3 * PART_BYTES];

	(void)context, (void)ticket, (void)query;
	return memset(text, 'x', sizeof(text) - 1);
}

static void fetch_history(struct network *network, size_t size)
{
	const struct history_request request = {2, {.since_s = 60}, 1, network->now_us - SEC};
	const char *text = NULL, *why = NULL;

	for (int i = 0; i < 5 && text == NULL && why == NULL; i++) {
		text = core_fetch_history(network->nodes[0].core, network->now_us, &request, &why);
		network_run(network, network->now_us + 20 * MSEC);
	}
	assert(size > 1 || (text != NULL && strlen(text) == 3 * PART_BYTES - 1));
}

static void emit(void *context, const struct msg *msg)
{
	struct msg copy;

	memcpy(&copy, msg, msg->size);
	if (msg->type == MSG_FRAME && routed_type(&msg->frame) == PAYLOAD_SURVEY)
		damage(&copy.frame);
	input.simulate(context, &copy);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct topology_node nodes[3];
	static struct topology_link links[] = {{{0, 1}, {1e8, 1e8}}, {{1, 2}, {1e8, 1e8}}};
	static const struct topology topology = {
		.node_count = 3, .link_count = 2, .nodes = nodes, .links = links};
	struct policy_config policy = {.parameters = parameters_default(),
				       .rules = &(struct rule_config){0}};
	const struct mesh_graph *graph;
	const struct graph_link *link;
	struct core_settings *settings;
	struct network *network;
	struct msg_frame frame = {.length = size};
	struct survey_message message;

	if (size > FRAME_MAX)
		return 0;
	network = network_create(&topology, &policy, 1);
	for (int i = 0; i < 3; i++)
		node_start(&network->nodes[i]);
	network_run(network, 200 * MSEC);

	memcpy(frame.data, data, size);
	assert(survey_message_verify((struct core_env *)core_env(network->nodes[0].core), &frame,
				     &message) == 0);

	settings = (struct core_settings *)&core_env(network->nodes[1].core)->settings;
	input.data = data, input.size = size, input.simulate = settings->emit;
	settings->emit = emit;
	settings->recall = recall;
	graph = node_survey(&network->nodes[0]);
	assert(size > 1 || graph_node(graph, 3)->state == NODE_ANSWERED);
	TABLE_FOREACH(link, &graph->links) {
		assert(graph_node(graph, link->report.hop.node) != NULL);
		assert(link->report.rate_bps >= 1 && text_is_utf8(link->report.port));
	}
	fetch_history(network, size);
	network_destroy(network);
	return 0;
}
