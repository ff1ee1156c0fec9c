#include "common/ipc/channel.h"
#include "common/ipc/shared_ring.h"
#include "tests/unit/base/unit.h"

#include <poll.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#define KILLS 1000

static const struct channel_greeting greeting = {CHANNEL_VERSION, 7};

/* Every word of a set follows from its serial number, so a torn one cannot pass. */
static const struct msg *numbered(struct msg *msg, uint32_t serial)
{
	memset(msg, 0, offsetof(struct msg, pathset.paths));
	msg->pathset.key.target = 1;
	msg->pathset.gap_us = serial;
	msg->pathset.count = 1 + mix64(serial) % PATHSET_MAX_PATHS;
	for (uint32_t i = 0; i < msg->pathset.count; i++) {
		memset(&msg->pathset.paths[i], (int)(serial + i), sizeof(msg->pathset.paths[i]));
		msg->pathset.paths[i].weight = serial + 1;
		msg->pathset.paths[i].rate_bps = (float)serial;
		msg->pathset.paths[i].strand = serial % BOND_STRANDS;
		msg->pathset.paths[i].may_split = msg->pathset.paths[i].unsteady = serial % 2;
		msg->pathset.paths[i].names_hosts = serial % 3 == 0;
		msg->pathset.paths[i].route.count = ROUTE_MAX_HOPS;
	}
	return msg_finish(msg, MSG_PATHSET);
}

static struct channel *open_side(int socket, bool is_dataplane, struct channel_greeting own,
				 struct error *error)
{
	return is_dataplane ? channel_offer(socket, own, error) : channel_join(socket, own, error);
}

static _Noreturn void chatter(int socket, bool is_dataplane)
{
	struct error error;
	struct channel *channel = open_side(socket, is_dataplane, greeting, &error);
	struct msg msg;

	for (uint32_t serial = 0; channel != NULL && channel_poll(channel);) {
		serial += channel_send(channel, numbered(&msg, serial));
		channel_flush(channel);
		channel_receive(channel);
	}
	_exit(1);
}

static void receive_all(struct channel *channel, uint32_t *serial)
{
	const struct msg *got;
	struct msg expected;

	for (int i = 0; i < 500 && (got = channel_receive(channel)) != NULL; i++) {
		numbered(&expected, (*serial)++);
		assert_true(got->size == expected.size && memcmp(got, &expected, got->size) == 0);
	}
}

TEST(no_message_is_torn_by_a_thousand_kills_of_either_side)
{
	uint64_t random = 4, received = 0;

	for (int kill_number = 0; kill_number < KILLS; kill_number++) {
		bool victim_is_dataplane = kill_number % 2;
		uint32_t serial = 0, sent = 0;
		struct channel *channel;
		struct error error;
		struct msg msg;
		int pair[2];
		pid_t victim;

		assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), 0);
		victim = fork();
		close(pair[victim == 0 ? 0 : 1]);
		if (victim == 0)
			chatter(pair[1], victim_is_dataplane);
		channel = open_side(pair[0], !victim_is_dataplane, greeting, &error);
		for (unsigned int turns = below(&random, 8); channel != NULL && turns > 0;
		     turns--) {
			sent += channel_send(channel, numbered(&msg, sent));
			usleep(below(&random, 200));
		}
		kill(victim, SIGKILL);
		waitpid(victim, NULL, 0);
		if (channel == NULL)
			continue;
		receive_all(channel, &serial);
		assert_false(channel_is_corrupt(channel));
		while (channel_poll(channel))
			;
		channel_close(channel);
		received += serial;
	}
	assert_true(received > KILLS);
}

static void assert_both_refuse(struct channel_greeting other, const char *cause)
{
	struct error error;
	int pair[2], status;
	pid_t child;

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), 0);
	child = fork();
	if (child == 0)
		_exit(channel_join(pair[1], other, &error) != NULL ||
		      strstr(error.text, cause) == NULL);
	assert_null(channel_offer(pair[0], greeting, &error));
	assert_non_null(strstr(error.text, cause));
	close(pair[1]);
	waitpid(child, &status, 0);
	assert_int_equal(status, 0);
}

TEST(planes_of_different_versions_or_nodes_refuse_each_other)
{
	assert_both_refuse((struct channel_greeting){CHANNEL_VERSION + 1, 7},
			   "speaks channel version");
	assert_both_refuse((struct channel_greeting){CHANNEL_VERSION, 8}, "is node");
}

union fd_control {
	struct cmsghdr header;
	char space[CMSG_SPACE(sizeof(int))];
};

/* Greets a data plane's side by hand, and so keeps the memory's descriptor. */
static struct channel *offer_to_us(int pair[2], int *memfd)
{
	struct channel_greeting answer;
	struct iovec data = {&answer, sizeof(answer)};
	union fd_control control;
	struct msghdr message = {.msg_iov = &data,
				 .msg_iovlen = 1,
				 .msg_control = &control,
				 .msg_controllen = sizeof(control)};
	struct channel *channel;
	struct error error;

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), 0);
	assert_int_equal(send(pair[1], &greeting, sizeof(greeting), 0), sizeof(greeting));
	channel = channel_offer(pair[0], greeting, &error);
	assert_int_equal(recvmsg(pair[1], &message, 0), sizeof(answer));
	memcpy(memfd, CMSG_DATA(&control.header), sizeof(int));
	return channel;
}

TEST(the_peer_cannot_resize_the_memory)
{
	int pair[2], memfd;
	struct channel *channel = offer_to_us(pair, &memfd);

	assert_int_equal(ftruncate(memfd, 0), -1);
	assert_int_equal(ftruncate(memfd, 4 * RING_FILE_SIZE), -1);
	channel_close(channel);
	close(memfd);
	close(pair[1]);
}

TEST(memory_that_is_not_sealed_is_refused)
{
	struct channel_greeting own = greeting;
	struct iovec data = {&own, sizeof(own)};
	union fd_control control = {.header = {CMSG_LEN(sizeof(int)), SOL_SOCKET, SCM_RIGHTS}};
	struct msghdr message = {.msg_iov = &data,
				 .msg_iovlen = 1,
				 .msg_control = &control,
				 .msg_controllen = CMSG_LEN(sizeof(int))};
	int pair[2], memfd = memfd_create("unsealed", MFD_ALLOW_SEALING);
	struct error error;

	assert_int_equal(ftruncate(memfd, 2 * RING_FILE_SIZE), 0);
	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), 0);
	memcpy(CMSG_DATA(&control.header), &memfd, sizeof(int));
	assert_int_equal(sendmsg(pair[1], &message, 0), sizeof(own));
	assert_null(channel_join(pair[0], greeting, &error));
	assert_non_null(strstr(error.text, "not sealed"));
	close(memfd);
	close(pair[1]);
}

/* The first words of a ring's file are its counters, and of its next page the first messages. */
static void overwrite_a_word(uint8_t *memory, uint64_t *random)
{
	size_t at = below(random, 2) * RING_FILE_SIZE + (size_t)below(random, 2) * RING_PAGE +
		    below(random, 64) * sizeof(uint32_t);
	uint32_t word = (uint32_t)random_next(random) >> below(random, 32);

	memcpy(memory + at, &word, sizeof(word));
}

TEST(whatever_the_peer_writes_only_valid_messages_come_out)
{
	unsigned int received = 0, corrupt = 0;
	uint64_t random = 5;

	for (int round = 0; round < 300; round++) {
		int pair[2], memfd;
		struct channel *channel = offer_to_us(pair, &memfd);
		uint8_t *memory = mmap(NULL, 2 * RING_FILE_SIZE, PROT_READ | PROT_WRITE, MAP_SHARED,
				       memfd, 0);
		struct shared_ring commands;
		const struct msg *got;
		struct msg msg;

		assert_true(shared_ring_map(&commands, memfd, 0));
		for (uint32_t turn = 0; turn < 200 && !channel_is_corrupt(channel); turn++) {
			msg.query = turn;
			shared_ring_put(&commands, msg_finish(&msg, MSG_QUERY), 1);
			overwrite_a_word(memory, &random);
			channel_send(channel, numbered(&msg, turn));
			for (; (got = channel_receive(channel)) != NULL; received++)
				assert_true(msg_valid(got));
		}
		corrupt += channel_is_corrupt(channel);
		assert_true(channel_poll(channel) != channel_is_corrupt(channel));
		shared_ring_unmap(&commands);
		munmap(memory, 2 * RING_FILE_SIZE);
		channel_close(channel);
		close(memfd);
		close(pair[1]);
	}
	assert_true(received > 300 && corrupt > 100);
}

TEST(a_set_that_could_not_be_installed_whole_is_invalid)
{
	struct msg msg;

	assert_true(msg_valid(numbered(&msg, 1)));
	msg.size--;
	assert_false(msg_valid(&msg));
	numbered(&msg, 1);
	msg.pathset.paths[0].route.count = 0;
	assert_false(msg_valid(&msg));
	numbered(&msg, 1);
	msg.pathset.count = 1;
	msg.pathset.paths[0].weight = 0;
	assert_false(msg_valid(msg_finish(&msg, MSG_PATHSET)));
}

RUN(T(no_message_is_torn_by_a_thousand_kills_of_either_side),
    T(planes_of_different_versions_or_nodes_refuse_each_other),
    T(the_peer_cannot_resize_the_memory), T(memory_that_is_not_sealed_is_refused),
    T(whatever_the_peer_writes_only_valid_messages_come_out),
    T(a_set_that_could_not_be_installed_whole_is_invalid))
