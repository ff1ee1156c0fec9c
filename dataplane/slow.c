#include "dataplane/slow.h"

#include "common/base/service.h"
#include "common/base/state_file.h"
#include "dataplane/base/control.h"
#include "dataplane/base/events.h"
#include "dataplane/base/rcu.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/kernel/routes.h"
#include "dataplane/port/setup.h"
#include "dataplane/reload.h"
#include "dataplane/tunnel/tunnel.h"
#include "dataplane/worker.h"

#include <pthread.h>

#define PORT_POLL_US SEC

enum {
	WAIT_EVENTS,
	WAIT_NETLINK,
	WAIT_LISTENER,
	WAIT_COUNT
};

/* The lock is held only to copy to and from these. */
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

static struct requests {
	bool stop, has_keys;
	uint32_t query;
	uint64_t digest;
	struct msg_tunnel_keys keys;
} requests;

static struct answers {
	bool are_new;
	uint32_t query;
	struct tunnel_list tunnel_peers;
} answers;

static struct port_state port_states[PORTS_MAX];

static pthread_t thread;
static struct namer log_namer;
static int64_t main_ran_us;

static void publish(uint32_t query)
{
	struct port_state states[PORTS_MAX] = {0};
	const struct tunnel_list peers =
		query != 0 ? tunnels_list(clock_now_us()) : (struct tunnel_list){0};

	for (unsigned int i = 0; i < port_count; i++)
		states[i] = port_describe(&ports[i], query != 0);
	routes_follow_ports();
	pthread_mutex_lock(&lock);
	memcpy(port_states, states, port_count * sizeof(states[0]));
	answers.are_new = true;
	if (query != 0) {
		free(answers.tunnel_peers.peers);
		answers = (struct answers){true, query, peers};
	}
	pthread_mutex_unlock(&lock);
	events_wake(MAIN_THREAD);
}

/* Returns false once the thread is to stop. */
static bool take_requests(uint32_t *query, int64_t now_us)
{
	struct requests taken;
	bool stop;

	pthread_mutex_lock(&lock);
	taken = requests;
	explicit_bzero(&requests, sizeof(requests));
	pthread_mutex_unlock(&lock);
	if (taken.has_keys) {
		tunnels_set_keys(&taken.keys, now_us);
		routes_set_encryption(taken.keys.encryption);
	}
	if (taken.digest != 0) {
		reload_follow(taken.digest);
		ports_poll();
		publish(0);
	}
	*query = taken.query;
	stop = taken.stop;
	explicit_bzero(&taken, sizeof(taken));
	return !stop;
}

static void take_events(int64_t now_us)
{
	struct event event;

	for (int i = 0; i < SLOW_EVENTS_MAX && events_next(SLOW_THREAD, &event); i++) {
		tunnels_take_event(&event, now_us);
		rte_pktmbuf_free(event.m);
	}
}

/* Not every change is announced, so the kernel is also asked about one device in each poll. */
static void refresh_next_device(void)
{
	static unsigned int next;

	next = (next + 1) % (port_count + 1);
	if (next < port_count)
		port_refresh(&ports[next]);
	else
		braid0_refresh();
}

static void *run(void *unused)
{
	int64_t deadline_us = LONG_AGO, poll_us = clock_now_us() + PORT_POLL_US;

	log_name_nodes(log_namer);
	for (;;) {
		struct pollfd fds[WAIT_COUNT] = {
			[WAIT_EVENTS] = {events_fd(SLOW_THREAD), POLLIN},
			[WAIT_NETLINK] = {routes_link_news_fd(), POLLIN},
			[WAIT_LISTENER] = {control_listener(), POLLIN},
		};
		int64_t now_us, reclaim_us;
		uint32_t query;
		bool changed;

		service_wait(fds, WAIT_COUNT, deadline_us);
		now_us = clock_now_us();
		if (fds[WAIT_EVENTS].revents)
			events_acknowledge(SLOW_THREAD);
		if (!take_requests(&query, now_us))
			return unused;
		take_events(now_us);
		changed = fds[WAIT_NETLINK].revents != 0;
		if (changed) {
			routes_acknowledge_link_news();
			braid0_refresh();
			ports_refresh();
		}
		if (now_us >= poll_us) {
			poll_us = now_us + PORT_POLL_US;
			changed = true;
			refresh_next_device();
			state_file_report();
			if (threads_are_alive(LOAD(main_ran_us), now_us))
				service_alive(now_us);
		}
		deadline_us = poll_us;
		changed |= tunnels_run(clock_now_us(), &deadline_us);
		if (changed)
			ports_poll();
		if (changed || query != 0)
			publish(query);
		if (fds[WAIT_LISTENER].revents && control_accept())
			events_wake(MAIN_THREAD);
		reclaim_us = rcu_reclaim(SLOW_THREAD, now_us);
		deadline_us = MIN(deadline_us, reclaim_us);
	}
}

int slow_start(struct namer namer, struct error *error)
{
	log_namer = namer;
	errno = pthread_create(&thread, NULL, run, NULL);
	if (errno != 0)
		return error_set(error, "cannot start a thread: %s", strerror(errno));
	pthread_setname_np(thread, "braid-slow");
	return 0;
}

static void request(void *field, const void *value, size_t size, bool *given)
{
	pthread_mutex_lock(&lock);
	memcpy(field, value, size);
	if (given != NULL)
		*given = true;
	pthread_mutex_unlock(&lock);
	events_wake(SLOW_THREAD);
}

void slow_stop(void)
{
	if (thread == 0)
		return;
	reload_stop();
	request(&requests.stop, &(bool){true}, sizeof(bool), NULL);
	pthread_join(thread, NULL);
}

void slow_set_tunnel_keys(const struct msg_tunnel_keys *keys)
{
	request(&requests.keys, keys, sizeof(*keys), &requests.has_keys);
}

void slow_reload(uint64_t digest)
{
	request(&requests.digest, &digest, sizeof(digest), NULL);
}

void slow_ask(uint32_t query)
{
	request(&requests.query, &query, sizeof(query), NULL);
}

struct slow_news slow_take_news(int64_t now_us)
{
	bool ports_changed = false;
	struct answers taken;
	struct msg msg;

	STORE(main_ran_us, now_us);
	pthread_mutex_lock(&lock);
	taken = answers;
	answers = (struct answers){0};
	for (unsigned int i = 0; i < port_count && taken.are_new; i++)
		ports_changed |= port_set_state(&ports[i], &port_states[i]);
	pthread_mutex_unlock(&lock);
	for (size_t i = 0; i < taken.tunnel_peers.count; i++) {
		msg.tunnel_peer = taken.tunnel_peers.peers[i];
		control_send_state(msg_finish(&msg, MSG_TUNNEL_PEER));
	}
	free(taken.tunnel_peers.peers);
	return (struct slow_news){ports_changed, taken.query};
}
