/* A tunnel's UDP socket, for both address families, read and written in batches. */
#pragma once

#include "dataplane/tunnel/path.h"

#include <sys/socket.h>

#define SOCKET_BATCH 32

/* The kernel joins and cuts up runs of datagrams of one size, of at most this much. */
#define RUN_BYTES_MAX 65000
#define RUN_DATAGRAMS_MAX 64

struct udp_socket {
	int fd;
	sa_family_t family; /* AF_INET only on a kernel without IPv6 */
	uint16_t port_be;
	bool listens; /* so it must answer from the address that it was asked at */
	bool is_own;  /* a dial's, so the paths that it receives by name it */
};

/* Datagrams that lie end to end and share a path and a class. All but the last have
 * `datagram_size`. */
struct run {
	struct tunnel_path path; /* when received, with the interface that it came by */
	uint8_t *data;
	size_t size, datagram_size;
	uint8_t traffic_class;
};

/* `port` may be 0, and `device` NULL. Returns -1 with errno set. */
int udp_socket_open(struct udp_socket *socket, uint16_t port, const char *device);

/* One more on the same port. The kernel gives each remote address and port to one of them. */
int udp_socket_open_beside(struct udp_socket *socket, const struct udp_socket *first,
			   const char *device);

/* Opens a dial's own, or gives it another port. Its descriptor stays, so others may be using it. */
int udp_socket_renew(struct udp_socket *socket, const char *device);

/*
 * Given a source address, IPv6 takes a datagram's interface as no more than a hint. This socket
 * sends from the port of `first`, only by the interface, and receives nothing. It takes the place
 * of `fd`, unless that is 0.
 */
int udp_socket_open_sender(int *fd, const struct udp_socket *first, unsigned int ifindex);

void udp_socket_close(struct udp_socket *socket);

/* Fills in up to SOCKET_BATCH runs, whose `data` must each have room for UINT16_MAX bytes. */
unsigned int udp_socket_receive(const struct udp_socket *socket, struct run *runs);

/* How many of up to SOCKET_BATCH runs were sent, from the first on. If not even the first was,
 * -errno. */
int udp_socket_send(const struct udp_socket *socket, const struct run *runs, unsigned int count);

struct udp_backlog {
	unsigned int fill_percent;
	uint32_t missed;
};

struct udp_backlog udp_socket_backlog(const struct udp_socket *socket);
