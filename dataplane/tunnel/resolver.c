#include "dataplane/tunnel/resolver.h"

#include "dataplane/tunnel/bypass.h"

#include <ares.h>
#include <net/if.h>
#include <netdb.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>

/* systemd-resolved would send our queries on by any route, so we ask its servers ourselves. */
#define RESOLVED_STUB "127.0.0.53"
#define RESOLVED_SERVERS "/run/systemd/resolve/resolv.conf"

#define SERVERS_MAX 8
/* Each waits twice as long as the one before, and the last as long as the C library's resolver. */
#define ROUNDS 3

/* The servers are asked in turn, since each may have to be reached by another interface. */
struct lookup {
	const char *name, *device;
	char servers[SERVERS_MAX][64];
	unsigned int server_count, turn;
	ares_channel channel;
	struct pollfd sockets[4];
	bool done;
	int status;
	struct lookup_result result;
};

static void read_servers(struct lookup *lookup, const char *path)
{
	FILE *file = fopen(path, "re");
	char line[256];

	if (file == NULL)
		return;
	lookup->server_count = 0;
	while (lookup->server_count < SERVERS_MAX && fgets(line, sizeof(line), file) != NULL)
		lookup->server_count += sscanf(line, " nameserver %63[^#; \t\r\n]",
					       lookup->servers[lookup->server_count]) == 1;
	fclose(file);
}

static bool is_loopback(const struct in6_addr *address)
{
	return IN6_IS_ADDR_V4MAPPED(address) ? address->s6_addr[12] == IN_LOOPBACKNET
					     : IN6_IS_ADDR_LOOPBACK(address);
}

/* The interface to ask the server by: empty for any, and the loopback if there is no way. */
static void find_device(const char *server, const char *wanted, char device[IF_NAMESIZE])
{
	const struct addrinfo hints = {.ai_flags = AI_NUMERICHOST};
	struct tunnel_path path = {0};
	struct addrinfo *found;

	snprintf(device, IF_NAMESIZE, "lo");
	if (getaddrinfo(server, NULL, &hints, &found) != 0)
		return;
	path.remote = address_of_socket(found->ai_addr);
	if (found->ai_family == AF_INET6)
		path.ifindex = ((const struct sockaddr_in6 *)found->ai_addr)->sin6_scope_id;
	freeaddrinfo(found);
	if (is_loopback(&path.remote))
		return;
	if (path.ifindex == 0 && wanted != NULL)
		snprintf(device, IF_NAMESIZE, "%s", wanted);
	else if (path.ifindex == 0 && bypass_mesh(&path) && path.ifindex == 0)
		device[0] = '\0';
	else
		if_indextoname(path.ifindex, device);
}

static void watch_socket(void *context, ares_socket_t fd, int reads, int writes)
{
	struct lookup *lookup = context;
	struct pollfd *place = NULL;

	for (struct pollfd *each = lookup->sockets;
	     each < lookup->sockets + ARRAY_SIZE(lookup->sockets); each++)
		if (each->fd == fd || (place == NULL && each->events == 0))
			place = each;
	if (place != NULL)
		*place =
			(struct pollfd){fd, (short)((reads ? POLLIN : 0) | (writes ? POLLOUT : 0))};
}

static void take_answer(void *context, int status, int timeouts, struct ares_addrinfo *answer)
{
	struct lookup *lookup = context;
	struct lookup_result *result = &lookup->result;

	(void)timeouts;
	lookup->done = true;
	lookup->status = status;
	result->failure = ares_strerror(status != ARES_SUCCESS ? status : ARES_ENODATA);
	if (answer == NULL)
		return;
	for (const struct ares_addrinfo_node *node = answer->nodes;
	     node != NULL && result->count < LOOKUP_ADDRESSES_MAX; node = node->ai_next)
		result->addresses[result->count++] = address_of_socket(node->ai_addr);
	ares_freeaddrinfo(answer);
}

/* Older releases of c-ares refuse a server's `%interface`, and newer ones insist on it. */
static int set_server(ares_channel channel, const char *server, const char *device)
{
	const int length = (int)strcspn(server, "%");
	char text[128];

	snprintf(text, sizeof(text), "%.*s%%%s", length, server, device);
	if (server[length] == '%' && ares_set_servers_csv(channel, text) == ARES_SUCCESS)
		return ARES_SUCCESS;
	text[length] = '\0';
	return ares_set_servers_csv(channel, text);
}

static void ask_next_server(struct lookup *lookup)
{
	const struct ares_addrinfo_hints hints = {.ai_flags = ARES_AI_NOSORT,
						  .ai_family = AF_UNSPEC};
	const char *server = lookup->servers[lookup->turn % lookup->server_count];
	struct ares_options options = {.timeout = 1500 << lookup->turn++ / lookup->server_count,
				       .tries = 1,
				       .sock_state_cb = watch_socket,
				       .sock_state_cb_data = lookup};
	char device[IF_NAMESIZE];
	int status;

	if (lookup->channel != NULL)
		ares_destroy(lookup->channel);
	lookup->channel = NULL;
	lookup->done = false;
	memset(lookup->sockets, 0, sizeof(lookup->sockets));
	find_device(server, lookup->device, device);
	status = ares_init_options(&lookup->channel, &options,
				   ARES_OPT_TIMEOUTMS | ARES_OPT_TRIES | ARES_OPT_SOCK_STATE_CB);
	if (status == ARES_SUCCESS)
		status = set_server(lookup->channel, server, device);
	if (status != ARES_SUCCESS) {
		take_answer(lookup, status, 0, NULL);
		return;
	}
	ares_set_local_dev(lookup->channel, device);
	ares_getaddrinfo(lookup->channel, lookup->name, NULL, &hints, take_answer, lookup);
}

/* The files are read each time, since an uplink that comes up brings new servers. */
struct lookup *lookup_start(const char *name, const char *device)
{
	struct lookup *lookup = NEW(struct lookup, name, device, {"127.0.0.1"});

	read_servers(lookup, "/etc/resolv.conf");
	if (strcmp(lookup->servers[0], RESOLVED_STUB) == 0)
		read_servers(lookup, RESOLVED_SERVERS);
	lookup->server_count = MAX(lookup->server_count, 1);
	ask_next_server(lookup);
	return lookup;
}

static void serve_sockets(struct lookup *lookup)
{
	for (size_t i = 0; i < ARRAY_SIZE(lookup->sockets); i++) {
		struct pollfd ready = lookup->sockets[i];

		if (ready.events != 0 && poll(&ready, 1, 0) > 0)
			ares_process_fd(lookup->channel,
					ready.revents & ~POLLOUT ? ready.fd : ARES_SOCKET_BAD,
					ready.revents & POLLOUT ? ready.fd : ARES_SOCKET_BAD);
	}
	ares_process_fd(lookup->channel, ARES_SOCKET_BAD, ARES_SOCKET_BAD);
}

bool lookup_poll(struct lookup *lookup, struct lookup_result *result)
{
	if (!lookup->done)
		serve_sockets(lookup);
	if (!lookup->done)
		return false;
	if (lookup->status != ARES_SUCCESS && lookup->status != ARES_ENOTFOUND &&
	    lookup->status != ARES_ENODATA && lookup->turn < ROUNDS * lookup->server_count) {
		ask_next_server(lookup);
		return false;
	}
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
