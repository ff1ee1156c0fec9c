/* The data plane's stages without the drivers, for tests and benchmarks that run them by hand. */
#pragma once

#include "dataplane/base/eal.h"
#include "dataplane/base/ip.h"
#include "dataplane/base/rcu.h"
#include "dataplane/crypto/open.h"
#include "dataplane/crypto/seal.h"
#include "dataplane/crypto/session.h"
#include "dataplane/ip/edge_input.h"
#include "dataplane/ip/egress.h"
#include "dataplane/ip/fib.h"
#include "dataplane/ip/gateways.h"
#include "dataplane/ip/screen.h"
#include "dataplane/link/shaper.h"
#include "dataplane/mesh/input.h"
#include "dataplane/subscriber/hosts.h"

#include <assert.h>
#include <time.h>

#define TIMED_BURSTS 4001
#define SIZES_MAX 16
#define CONFIG                                                            \
	"{\"node\": {\"id\": 1}, \"security\": {\"key_file\": \"none\"}," \
	" \"ports\": [{\"name\": \"m\", \"role\": \"mesh\", \"interface\": \"none\"}]}"

enum {
	MESH,
	EDGE
};

static struct worker *const worker = &workers[0];
static struct rte_mbuf *burst[SHORT_BURST];
static unsigned int sizes[SIZES_MAX], size_count;

static void add_neighbor(uint16_t node)
{
	struct link *link = link_allocate((struct hop){node, 1, 1}, &ports[MESH].mac);

	shaper_add_link(link);
	link_publish(link);
}

/* One process plays node 1 and node 2, with one key and one MAC address for both. */
static struct config *start(void)
{
	static struct fast_path allowed = {.open = IFACES_ALL, .mtu[EDGE] = 1500};
	static struct msg_pathset set = {.key.target = 2, .mtu = 1500, .count = 1};
	const struct mac mac = {{2, 0, 0, 0, 0, 1}};
	struct error error;
	struct config *config = config_from_json("bench", json_loads(CONFIG, 0, NULL), &error);

	if (config == NULL || eal_start(config, 8192, false, &error) < 0 || fib_init(&error) < 0 ||
	    workers_create(config, &error) < 0 || rcu_init(&error) < 0 || cipher_init(&error) < 0) {
		log_line("%s", error.text);
		exit(EXIT_FAILURE);
	}
	if (cipher_library == NULL) {
		log_line("this benchmark needs AES-NI");
		exit(EXIT_FAILURE);
	}
	pin_caches[0] = xcalloc(PIN_CACHE_SIZE, sizeof(struct cached_pin));
	seal_init();
	open_init();
	egress_init();
	port_count = 2;
	ports[MESH] = (struct port){.index = MESH, .is_mesh = true, .mac = mac, .mtu = 1700};
	ports[MESH].config = &config->ports[0];
	ports[EDGE] = (struct port){.index = EDGE, .mac = mac};
	fast_paths[true] = &allowed;
	fib.hosts[0].address = (union host_address){.mac = mac, .resolved = true};
	ports[MESH].state = (struct port_state){.mac = mac, .mtu = ports[MESH].mtu};
	shaper_add_port(&ports[MESH]);
	hosts_init();
	add_neighbor(2);
	set.split = SPLIT_FLOWLET;
	set.paths[0] = (struct msg_path){1, {1, {{2, 1, 1}}}, .link_mtu = 1700, .packet_max = 1500};
	pathset_install(&set);
	for (uint16_t node = 1; node <= 2; node++)
		peers_set_session(&(struct msg_session){node, PROTECTION_ENCRYPTED,
							CIPHER_AES_256_GCM, .confirmed = true});
	return config;
}

static void become(uint16_t node)
{
	const struct prefix far = {.family = 4, .length = 24, .address = {198, 19, 0}};

	worker->self_be = htobe16(node);
	fib_set(&far, node == 1 ? FIB_MESH | 2 : FIB_HOST_AT(EDGE, 0));
}

static void write_packets(unsigned int first, unsigned int flows)
{
	for (unsigned int i = 0; i < SHORT_BURST; i++) {
		const unsigned int size = sizes[(first + i) % size_count];
		struct rte_ipv4_hdr *ip;

		rte_pktmbuf_reset(burst[i]);
		packet_set_length(burst[i], sizeof(struct ethernet) + size);
		*packet_ethernet(burst[i]) =
			(struct ethernet){ports[EDGE].mac, .type_be = ip_ethertype_be(true)};
		ip = packet_network(burst[i]);
		*ip = (struct rte_ipv4_hdr){.version_ihl = RTE_IPV4_VHL_DEF,
					    .total_length = htobe16(size),
					    .time_to_live = 64,
					    .next_proto_id = IPPROTO_UDP,
					    .src_addr = htobe32(RTE_IPV4(198U, 18, 0, 2)),
					    .dst_addr = htobe32(RTE_IPV4(198U, 19, 0, 2))};
		ip->hdr_checksum = rte_ipv4_cksum(ip);
		memcpy(ip + 1, &(uint32_t){(first + i) % flows}, sizeof(uint32_t));
	}
}

static inline double now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (double)(now.tv_sec * 1000000000 + now.tv_nsec);
}

#define TIMED(result, call)                                     \
	do {                                                    \
		const double began_ns = now_ns();               \
		call;                                           \
		(result) = (now_ns() - began_ns) / SHORT_BURST; \
	} while (0)

static int compare(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

static inline void print_medians(double (*taken_ns)[TIMED_BURSTS], int stages)
{
	for (int stage = 0; stage < stages; stage++) {
		qsort(taken_ns[stage], TIMED_BURSTS, sizeof(double), compare);
		printf("%.1f%c", taken_ns[stage][TIMED_BURSTS / 2],
		       stage + 1 < stages ? ' ' : '\n');
	}
}

/* Takes the frames that the last stage has sent by the port. */
static unsigned int collect(unsigned int port, struct rte_mbuf **frames)
{
	struct batch *batch = &worker_outputs[0].batches[port];
	const unsigned int count = batch->count;

	memcpy(frames, batch->frames, count * sizeof(struct rte_mbuf *));
	batch->count = 0;
	tally_clear(&batch->tally);
	return count;
}
