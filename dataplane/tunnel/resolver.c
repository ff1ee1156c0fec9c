#include "dataplane/tunnel/resolver.h"

#include "dataplane/tunnel/bypass.h"

#include <ares.h>
#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/uio.h>
#include <unistd.h>

/* systemd-resolved would send our queries on by any route, so we ask its servers ourselves. */
#define RESOLVED_STUB 0x7f000035
#define RESOLVED_SERVERS "/run/systemd/resolve/resolv.conf"

struct lookup {
	ares_channel channel;
	const char *device;
	bool done;
	struct lookup_result result;
};

static ares_socket_t open_socket(int family, int type, int protocol, void *lookup)
{
	(void)lookup;
	return socket(family, type | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
}

static int close_socket(ares_socket_t fd, void *lookup)
{
	(void)lookup;
	return close(fd);
}

static bool is_loopback(const struct in6_addr *address)
{
	return IN6_IS_ADDR_V4MAPPED(address) ? address->s6_addr[12] == IN_LOOPBACKNET
					     : IN6_IS_ADDR_LOOPBACK(address);
}

static int bind_outside_mesh(int fd, const struct sockaddr *server, const char *device)
{
	struct tunnel_path path = {.remote = address_of_socket(server)};

	if (is_loopback(&path.remote))
		return 0;
	if (device != NULL)
		return setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, device, strlen(device));
	if (bypass_mesh(&path))
		return setsockopt(fd, SOL_SOCKET, SO_BINDTOIFINDEX, &path.ifindex,
				  sizeof(path.ifindex));
	errno = ENETUNREACH;
	return -1;
}

static int connect_socket(ares_socket_t fd, const struct sockaddr *server, ares_socklen_t size,
			  void *context)
{
	const struct lookup *lookup = context;

	return bind_outside_mesh(fd, server, lookup->device) < 0 ? -1 : connect(fd, server, size);
}

static ares_ssize_t read_socket(ares_socket_t fd, void *data, size_t size, int flags,
				struct sockaddr *from, ares_socklen_t *from_size, void *lookup)
{
	(void)lookup;
	return recvfrom(fd, data, size, flags, from, from_size);
}

static ares_ssize_t write_socket(ares_socket_t fd, const struct iovec *parts, int count,
				 void *lookup)
{
	(void)lookup;
	return writev(fd, parts, count);
}

static void take_answer(void *context, int status, int timeouts, struct ares_addrinfo *answer)
{
	struct lookup *lookup = context;
	struct lookup_result *result = &lookup->result;

	(void)timeouts;
	lookup->done = true;
	result->failure = ares_strerror(status != ARES_SUCCESS ? status : ARES_ENODATA);
	if (answer == NULL)
		return;
	for (const struct ares_addrinfo_node *node = answer->nodes;
	     node != NULL && result->count < LOOKUP_ADDRESSES_MAX; node = node->ai_next)
		result->addresses[result->count++] = address_of_socket(node->ai_addr);
	ares_freeaddrinfo(answer);
}

static bool asks_resolved(ares_channel channel)
{
	struct ares_addr_node *servers = NULL;
	bool asks;

	ares_get_servers(channel, &servers);
	asks = servers != NULL && servers->family == AF_INET &&
	       servers->addr.addr4.s_addr == htobe32(RESOLVED_STUB);
	ares_free_data(servers);
	return asks && access(RESOLVED_SERVERS, R_OK) == 0;
}

/* A new one for each look-up, since an uplink that comes up brings new servers. */
static int open_channel(ares_channel *channel)
{
	struct ares_options options = {
		.timeout = 1500, .tries = 2, .resolvconf_path = (char[]){RESOLVED_SERVERS}};
	const int given = ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES;
	int status = ares_init_options(channel, &options, given);

	if (status != ARES_SUCCESS || !asks_resolved(*channel))
		return status;
	ares_destroy(*channel);
	*channel = NULL;
	return ares_init_options(channel, &options, given | ARES_OPT_RESOLVCONF);
}

struct lookup *lookup_start(const char *name, const char *device)
{
	static const struct ares_socket_functions sockets = {
		open_socket, close_socket, connect_socket, read_socket, write_socket};
	const struct ares_addrinfo_hints hints = {.ai_flags = ARES_AI_NOSORT,
						  .ai_family = AF_UNSPEC};
	struct lookup *lookup = xcalloc(1, sizeof(*lookup));
	int status = open_channel(&lookup->channel);

	lookup->device = device;
	if (status != ARES_SUCCESS) {
		take_answer(lookup, status, 0, NULL);
		return lookup;
	}
	ares_set_socket_functions(lookup->channel, &sockets, lookup);
	ares_getaddrinfo(lookup->channel, name, NULL, &hints, take_answer, lookup);
	return lookup;
}

static void serve_sockets(ares_channel channel)
{
	ares_socket_t fds[ARES_GETSOCK_MAXNUM];
	const unsigned int wanted = ares_getsock(channel, fds, ARRAY_SIZE(fds));

	/* The low bits are for sockets to read, and the high ones for those to write. */
	for (unsigned int i = 0; i < ARRAY_SIZE(fds) && (wanted >> i & 1); i++) {
		const bool writes = wanted >> (i + ARES_GETSOCK_MAXNUM) & 1;
		struct pollfd ready = {fds[i], POLLIN | (writes ? POLLOUT : 0)};

		if (poll(&ready, 1, 0) > 0)
			ares_process_fd(channel,
					ready.revents & ~POLLOUT ? fds[i] : ARES_SOCKET_BAD,
					ready.revents & POLLOUT ? fds[i] : ARES_SOCKET_BAD);
	}
	ares_process_fd(channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
}

bool lookup_poll(struct lookup *lookup, struct lookup_result *result)
{
	if (!lookup->done)
		serve_sockets(lookup->channel);
	if (!lookup->done)
		return false;
	*result = lookup->result;
	lookup_cancel(lookup);
	return true;
}

void lookup_cancel(struct lookup *lookup)
{
	if (lookup->channel != NULL)
		ares_destroy(lookup->channel);
	free(lookup);
}
