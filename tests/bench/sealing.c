/*
 * The data plane's own stages from an edge port to a mesh port and back, without the drivers,
 * beside bare calls of the cipher. A replayed file could not feed egress, since it takes each frame
 * once. For each argument, a list of IP packet sizes, it prints the nanoseconds that a packet takes
 * in ingress, bare sealing, egress and bare opening.
 */
#include "tests/unit/base/two_nodes.h"

#define FLOWS 1024

enum {
	INGRESS,
	BARE_SEAL,
	EGRESS,
	BARE_OPEN,
	STAGES
};

/* Every packet must have reached the port's batch. */
static void take_back(unsigned int port)
{
	const unsigned int count = collect(port, burst);

	assert(count == SHORT_BURST);
}

/* On the same buffers, with the least associated data that a frame has. */
static void call_cipher(unsigned int first, bool sealing)
{
	const struct gcm_key_data *key = &peers[2].newest->sending->gcm;
	static uint8_t nonce[12], header[WIRE_HEADER_SIZE(1)], tag[SEAL_TAG_BYTES];
	struct gcm_context_data context;

	for (unsigned int i = 0; i < SHORT_BURST; i++) {
		uint8_t *text = packet_network(burst[i]);

		(sealing ? cipher_library->gcm256_enc : cipher_library->gcm256_dec)(
			key, &context, text, text, sizes[(first + i) % size_count], nonce, header,
			sizeof(header), tag, sizeof(tag));
	}
}

/* The stages take turns burst by burst, and medians leave out the bursts that were interrupted. */
static void measure(void)
{
	static double taken_ns[STAGES][TIMED_BURSTS];

	for (unsigned int round = 0; round < TIMED_BURSTS; round++) {
		const unsigned int first = round * SHORT_BURST;

		write_packets(first, FLOWS);
		become(1);
		TIMED(taken_ns[INGRESS][round],
		      edge_input(worker, &ports[EDGE], burst, SHORT_BURST));
		take_back(MESH);
		become(2);
		TIMED(taken_ns[EGRESS][round],
		      mesh_input(worker, &ports[MESH], burst, SHORT_BURST));
		take_back(EDGE);
		TIMED(taken_ns[BARE_SEAL][round], call_cipher(first, true));
		TIMED(taken_ns[BARE_OPEN][round], call_cipher(first, false));
	}
	print_medians(taken_ns, STAGES);
}

int main(int argc, char **argv)
{
	start();
	if (rte_pktmbuf_alloc_bulk(packet_pool, burst, SHORT_BURST) != 0)
		return EXIT_FAILURE;
	for (int i = 1; i < argc; i++) {
		char *next = argv[i];

		for (size_count = 0; *next != '\0' && size_count < SIZES_MAX; size_count++) {
			sizes[size_count] = strtoul(next, &next, 10);
			assert(sizes[size_count] >= 28 && sizes[size_count] <= 1500);
		}
		measure();
	}
	return EXIT_SUCCESS;
}
