#include "dataplane/bond/status.h"

#include <rte_ip.h>
#include <rte_udp.h>

/* It is copied word by word. A reader may get parts of two versions, which does no harm. */
union shared_status {
	struct bond_status status;
	uint64_t words[sizeof(struct bond_status) / sizeof(uint64_t)];
};

static union shared_status published[WORKERS_MAX][SENDERS_MAX];

void status_name(struct bond_status *status, const void *ip, size_t length)
{
	const struct rte_ipv4_hdr *header4 = ip;
	const struct rte_ipv6_hdr *header6 = ip;
	const bool v4 = header4->version_ihl >> 4 == 4;
	const size_t at = v4 ? rte_ipv4_hdr_len(header4) : sizeof(*header6);
	const uint8_t family = v4 ? 4 : 6, size = address_size(family);
	const uint8_t *addresses =
		v4 ? (const void *)&header4->src_addr : (const void *)&header6->src_addr;
	const struct rte_udp_hdr *transport = RTE_PTR_ADD(ip, at);

	status->source = prefix_make(family, addresses, 8 * size);
	status->destination = prefix_make(family, addresses + size, 8 * size);
	status->protocol = v4 ? header4->next_proto_id : header6->proto;
	if ((status->protocol != IPPROTO_TCP && status->protocol != IPPROTO_UDP) ||
	    length < at + sizeof(*transport) ||
	    (v4 && be16toh(header4->fragment_offset) & RTE_IPV4_HDR_OFFSET_MASK))
		return;
	status->source_port = be16toh(transport->src_port);
	status->destination_port = be16toh(transport->dst_port);
}

void status_publish(const struct worker *worker, unsigned int index,
		    const struct bond_status *status)
{
	const union shared_status from = {*status};

	for (size_t i = 0; i < ARRAY_SIZE(from.words); i++)
		STORE(published[worker->index][index].words[i], from.words[i]);
}

unsigned int status_list(struct bond_status list[BONDS_LISTED_MAX])
{
	unsigned int count = 0;

	for (unsigned int at = 0; at < worker_count * SENDERS_MAX; at++) {
		union shared_status copy;

		for (size_t i = 0; i < ARRAY_SIZE(copy.words); i++)
			copy.words[i] =
				LOAD(published[at / SENDERS_MAX][at % SENDERS_MAX].words[i]);
		if (copy.status.node != 0 && count++ < BONDS_LISTED_MAX)
			list[count - 1] = copy.status;
	}
	return count;
}
