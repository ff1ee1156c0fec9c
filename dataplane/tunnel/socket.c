#include "dataplane/tunnel/socket.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/sock_diag.h>
#include <net/if.h>
#include <netinet/udp.h>
#include <unistd.h>

/* Only what waits costs memory. */
#define BUFFER_BYTES (4 << 20)

/* What a message needs besides its data. */
struct message_parts {
	union socket_name {
		struct sockaddr any;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
	} name;
	struct iovec data;
	_Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in6_pktinfo)) +
					      2 * CMSG_SPACE(sizeof(int))];
};

static void set_option(int fd, int level, int option, int value)
{
	setsockopt(fd, level, option, &value, sizeof(value));
}

static void set_options(int fd, sa_family_t family)
{
	set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, BUFFER_BYTES);
	set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, BUFFER_BYTES);
	set_option(fd, SOL_UDP, UDP_GRO, true);
	/* Never fragment, and believe no ICMP message: the link's echoes find the MTU. */
	set_option(fd, SOL_IP, IP_MTU_DISCOVER, IP_PMTUDISC_PROBE);
	set_option(fd, SOL_IP, IP_TTL, TUNNEL_HOP_LIMIT);
	set_option(fd, SOL_IP, IP_RECVTOS, true);
	if (family == AF_INET) {
		set_option(fd, SOL_IP, IP_PKTINFO, true);
		return;
	}
	set_option(fd, SOL_IPV6, IPV6_V6ONLY, false);
	set_option(fd, SOL_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_PROBE);
	set_option(fd, SOL_IPV6, IPV6_DONTFRAG, true);
	set_option(fd, SOL_IPV6, IPV6_UNICAST_HOPS, TUNNEL_HOP_LIMIT);
	set_option(fd, SOL_IPV6, IPV6_RECVPKTINFO, true);
	set_option(fd, SOL_IPV6, IPV6_RECVTCLASS, true);
}

static int open_bound(struct udp_socket *udp, struct in6_addr address, uint16_t port,
		      const char *device, bool shares_port)
{
	const int type = SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC;
	/* Both families have the port in the same place. */
	union socket_name name = {.v6 = {AF_INET6, htobe16(port), 0, address}};
	socklen_t size = sizeof(name);
	int fd = socket(AF_INET6, type, 0), cause;

	if (fd < 0 && errno == EAFNOSUPPORT) {
		name.any.sa_family = AF_INET;
		fd = socket(AF_INET, type, 0);
	}
	if (fd < 0)
		return -1;
	set_options(fd, name.any.sa_family);
	set_option(fd, SOL_SOCKET, SO_REUSEPORT, shares_port);
	if ((device == NULL ||
	     setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, strlen(device)) == 0) &&
	    bind(fd, &name.any, size) == 0 && getsockname(fd, &name.any, &size) == 0) {
		*udp = (struct udp_socket){fd, name.any.sa_family, name.v6.sin6_port, port != 0};
		return 0;
	}
	cause = errno;
	close(fd);
	errno = cause;
	return -1;
}

int udp_socket_open(struct udp_socket *udp, uint16_t port, const char *device)
{
	return open_bound(udp, in6addr_any, port, device, false);
}

/* The first was bound without SO_REUSEPORT, so that it failed if another program has the port. */
int udp_socket_open_beside(struct udp_socket *udp, const struct udp_socket *first,
			   const char *device)
{
	set_option(first->fd, SOL_SOCKET, SO_REUSEPORT, true);
	if (open_bound(udp, in6addr_any, be16toh(first->port_be), device, true) < 0)
		return -1;
	udp->listens = first->listens;
	return 0;
}

/* No worker then sends by a descriptor that is closed, or has become something else. */
static int replace(int fd, int fresh)
{
	const int replaced = dup3(fresh, fd, O_CLOEXEC);

	close(fresh);
	return replaced;
}

int udp_socket_renew(struct udp_socket *udp, const char *device)
{
	struct udp_socket fresh;

	if (udp_socket_open(&fresh, 0, device) < 0 ||
	    (udp->is_own && replace(udp->fd, fresh.fd) < 0))
		return -1;
	if (!udp->is_own)
		*udp = (struct udp_socket){fresh.fd, fresh.family, .is_own = true};
	udp->port_be = fresh.port_be;
	return 0;
}

int udp_socket_open_sender(int *fd, const struct udp_socket *first, unsigned int ifindex)
{
	/* Bound to a group that nobody has joined, it takes no datagram from the others. */
	static const struct in6_addr nobody = {.s6_addr = {0xff, 0x01, [15] = 0xb5}};
	struct udp_socket fresh;
	char device[IF_NAMESIZE];

	set_option(first->fd, SOL_SOCKET, SO_REUSEPORT, true);
	if (if_indextoname(ifindex, device) == NULL ||
	    open_bound(&fresh, nobody, be16toh(first->port_be), device, true) < 0)
		return -1;
	if (*fd != 0)
		return replace(*fd, fresh.fd);
	*fd = fresh.fd;
	return 0;
}

void udp_socket_close(struct udp_socket *udp)
{
	close(udp->fd);
	udp->fd = -1;
}

static struct msghdr message_in(struct message_parts *parts, void *data, size_t size)
{
	parts->data = (struct iovec){data, size};
	return (struct msghdr){.msg_name = &parts->name,
			       .msg_namelen = sizeof(parts->name),
			       .msg_iov = &parts->data,
			       .msg_iovlen = 1,
			       .msg_control = parts->control,
			       .msg_controllen = sizeof(parts->control)};
}

static void read_control(struct msghdr *message, struct run *run)
{
	for (struct cmsghdr *item = CMSG_FIRSTHDR(message); item != NULL;
	     item = CMSG_NXTHDR(message, item)) {
		const struct in6_pktinfo *v6 = (const void *)CMSG_DATA(item);
		const struct in_pktinfo *v4 = (const void *)CMSG_DATA(item);

		if (item->cmsg_level == SOL_UDP && item->cmsg_type == UDP_GRO) {
			run->datagram_size = *(const int *)CMSG_DATA(item);
		} else if (item->cmsg_level == SOL_IPV6 && item->cmsg_type == IPV6_PKTINFO) {
			run->path.local = v6->ipi6_addr;
			run->path.ifindex = v6->ipi6_ifindex;
		} else if (item->cmsg_level == SOL_IP && item->cmsg_type == IP_PKTINFO) {
			run->path.local = address_from_v4(v4->ipi_addr);
			run->path.ifindex = v4->ipi_ifindex;
		} else if (item->cmsg_level == SOL_IPV6 && item->cmsg_type == IPV6_TCLASS) {
			run->traffic_class = *(const int *)CMSG_DATA(item);
		} else if (item->cmsg_level == SOL_IP && item->cmsg_type == IP_TOS) {
			run->traffic_class = *CMSG_DATA(item);
		}
	}
}

unsigned int udp_socket_receive(const struct udp_socket *udp, struct run *runs)
{
	struct message_parts parts[SOCKET_BATCH];
	struct mmsghdr messages[SOCKET_BATCH];
	int count;

	for (int i = 0; i < SOCKET_BATCH; i++)
		messages[i].msg_hdr = message_in(&parts[i], runs[i].data, UINT16_MAX);
	count = recvmmsg(udp->fd, messages, SOCKET_BATCH, 0, NULL);
	for (int i = 0; i < count; i++) {
		runs[i].path = (struct tunnel_path){.remote = address_of_socket(&parts[i].name.any),
						    .port_be = parts[i].name.v6.sin6_port,
						    .fd = udp->is_own ? udp->fd : 0};
		runs[i].size = runs[i].datagram_size = messages[i].msg_len;
		runs[i].traffic_class = 0;
		read_control(&messages[i].msg_hdr, &runs[i]);
		if (!udp->listens)
			runs[i].path.local = in6addr_any;
	}
	return MAX(count, 0);
}

static void add_control(struct msghdr *message, int level, int type, const void *data, size_t size)
{
	struct cmsghdr *item = (void *)((char *)message->msg_control + message->msg_controllen);

	memset(item, 0, CMSG_SPACE(size));
	*item = (struct cmsghdr){
		.cmsg_len = CMSG_LEN(size), .cmsg_level = level, .cmsg_type = type};
	memcpy(CMSG_DATA(item), data, size);
	message->msg_controllen += CMSG_SPACE(size);
}

static struct msghdr message_for(const struct run *run, struct message_parts *parts)
{
	const struct tunnel_path *path = &run->path;
	struct msghdr message = message_in(parts, run->data, run->size);

	message.msg_controllen = 0;
	if (path_is_v4(path)) {
		const struct in_pktinfo from = {(int)path->ifindex, {path->local.s6_addr32[3]}};

		parts->name.v4 =
			(struct sockaddr_in){AF_INET, path->port_be, {path->remote.s6_addr32[3]}};
		if (path->ifindex != 0 || from.ipi_spec_dst.s_addr != INADDR_ANY)
			add_control(&message, SOL_IP, IP_PKTINFO, &from, sizeof(from));
	} else {
		const struct in6_pktinfo from = {path->local, path->ifindex};

		parts->name.v6 = (struct sockaddr_in6){AF_INET6, path->port_be, 0, path->remote};
		add_control(&message, SOL_IPV6, IPV6_PKTINFO, &from, sizeof(from));
	}
	if (run->traffic_class != 0)
		add_control(&message, path_is_v4(path) ? SOL_IP : SOL_IPV6,
			    path_is_v4(path) ? IP_TOS : IPV6_TCLASS, &(int){run->traffic_class},
			    sizeof(int));
	if (run->size > run->datagram_size)
		add_control(&message, SOL_UDP, UDP_SEGMENT, &(uint16_t){run->datagram_size},
			    sizeof(uint16_t));
	return message;
}

int udp_socket_send(const struct udp_socket *udp, const struct run *runs, unsigned int count)
{
	struct message_parts parts[SOCKET_BATCH];
	struct mmsghdr messages[SOCKET_BATCH];
	const int fd = runs[0].path.fd;
	unsigned int alike;
	int sent;

	for (alike = 0; alike < count && runs[alike].path.fd == fd; alike++)
		messages[alike].msg_hdr = message_for(&runs[alike], &parts[alike]);
	sent = sendmmsg(fd != 0 ? fd : udp->fd, messages, alike, 0);
	return sent >= 0 ? sent : -errno;
}

struct udp_backlog udp_socket_backlog(const struct udp_socket *udp)
{
	uint32_t memory[SK_MEMINFO_VARS];
	socklen_t size = sizeof(memory);

	if (getsockopt(udp->fd, SOL_SOCKET, SO_MEMINFO, memory, &size) < 0)
		return (struct udp_backlog){0};
	return (struct udp_backlog){
		MIN(UINT64_C(100) * memory[SK_MEMINFO_RMEM_ALLOC] / memory[SK_MEMINFO_RCVBUF], 100),
		memory[SK_MEMINFO_DROPS]};
}
