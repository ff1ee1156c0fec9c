#include "dataplane/ip/mss.h"

#include "dataplane/base/ip.h"

#include <netinet/tcp.h>
#include <rte_tcp.h>

void clamp_mss(void *tcp_header, unsigned int length, unsigned int mss)
{
	struct rte_tcp_hdr *tcp = tcp_header;
	uint8_t *bytes = tcp_header;
	unsigned int end = MIN(tcp_header_size(tcp), length), at = sizeof(*tcp);
	uint16_t old, new = htobe16(mss);

	while (at + TCPOLEN_MAXSEG <= end && bytes[at] != TCPOPT_MAXSEG && bytes[at] != TCPOPT_EOL)
		at += bytes[at] == TCPOPT_NOP ? 1 : MAX(bytes[at + 1], 2);
	if (at + TCPOLEN_MAXSEG > end || bytes[at] != TCPOPT_MAXSEG ||
	    bytes[at + 1] != TCPOLEN_MAXSEG)
		return;
	memcpy(&old, bytes + at + 2, sizeof(old));
	if (be16toh(old) <= mss)
		return;
	memcpy(bytes + at + 2, &new, sizeof(new));
	/* At an odd offset the two bytes fall into the other halves of the checksum's words. */
	tcp->cksum = at % 2 == 0 ? checksum_replace(tcp->cksum, old, new)
				 : checksum_replace(tcp->cksum, rte_bswap16(old), rte_bswap16(new));
}
