#include "dataplane/port/packet_socket.h"

#include "dataplane/port/gro.h"

#include <linux/if_packet.h>
#include <unistd.h>

int packet_socket_open(unsigned int ifindex)
{
	const struct sockaddr_ll name = {.sll_family = AF_PACKET, .sll_ifindex = (int)ifindex};
	/* So large that the qdisc, and not the socket, chooses what to drop. */
	const int buffer_bytes = 64 << 20;
	const int fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	int cause;

	if (fd < 0)
		return -1;
	setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &buffer_bytes, sizeof(buffer_bytes));
	if (setsockopt(fd, SOL_PACKET, PACKET_VNET_HDR, &(int){true}, sizeof(int)) == 0 &&
	    bind(fd, (const struct sockaddr *)&name, sizeof(name)) == 0)
		return fd;
	cause = errno;
	close(fd);
	errno = cause;
	return -1;
}

void packet_socket_set_priority(int fd, unsigned int priority)
{
	/* Linux's Wi-Fi stack takes 256 to 263 as they are, and otherwise looks for an IP header.
	 */
	setsockopt(fd, SOL_SOCKET, SO_PRIORITY, &(int){256 + (int)priority}, sizeof(int));
}

void packet_socket_transmit(struct worker *worker, int fd, struct rte_mbuf **burst,
			    unsigned int count, struct send_errors *errors)
{
	struct gro_burst merged;

	gro_merge(&merged, burst, count, true);
	for (unsigned int done = 0; done < merged.count;) {
		const int sent = sendmmsg(fd, &merged.messages[done], merged.count - done, 0);

		if (sent < 0 && (errno == EAGAIN || errno == ENOBUFS))
			COUNT(worker->drops[DROP_tx_full], gro_frames_in(&merged.messages[done]));
		else if (sent < 0)
			send_errors_add(errors, gro_frames_in(&merged.messages[done]), errno);
		done += MAX(sent, 1);
	}
	rte_pktmbuf_free_bulk(burst, count);
}
