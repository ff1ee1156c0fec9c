#include "dataplane/worker.h"

#include "common/base/service.h"
#include "dataplane/base/events.h"
#include "dataplane/base/handoff.h"
#include "dataplane/base/rcu.h"
#include "dataplane/base/stages.h"
#include "dataplane/bond/bonding.h"
#include "dataplane/ip/edge_input.h"
#include "dataplane/ip/egress.h"
#include "dataplane/ip/ingress.h"
#include "dataplane/ip/pending.h"
#include "dataplane/kernel/input.h"
#include "dataplane/link/filler.h"
#include "dataplane/link/output.h"
#include "dataplane/link/repair_input.h"
#include "dataplane/mesh/input.h"
#include "dataplane/mesh/join.h"
#include "dataplane/port/setup.h"
#include "dataplane/port/tap_io.h"

#include <pthread.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <unistd.h>

/* A port without a descriptor is polled: soon after traffic, and ever less often when idle. */
#define NAP_FIRST_US 32
#define NAP_LONGEST_US 900

/* Asking the kernel is a system call, so a busy worker does it only this often. */
#define KERNEL_POLL_US 500

/* A full queue is read again at once, which spreads the cost of the rest of the loop. */
#define PACKETS_IN_A_ROW 512

/*
 * Waking costs more than forwarding a packet. So a worker that has been given several at once lets
 * more gather for a moment. One packet at a time is forwarded at once, and so is a flood. Where
 * hosts take turns, nothing gathers, so after each wait in vain twice as many are left out.
 */
#define COALESCE_US 250
#define COALESCE_AFTER_PACKETS 3
#define COALESCE_SKIPS_MAX 63

#define PAUSE_POLL_US 10
#define STUCK_US (5 * SEC)

struct coalescing {
	bool waited;
	unsigned int backoff, skips;
};

static pthread_t threads[WORKERS_MAX];
static bool interrupted, stopping, paused[WORKERS_MAX];

static void input(struct worker *worker, struct port *port, struct rte_mbuf **burst,
		  unsigned int count)
{
	stage_enter(worker, port->is_mesh ? STAGE_relay : STAGE_classify);
	if (!port->is_mesh)
		edge_input(worker, port, burst, count);
	else
		mesh_input(worker, port, burst, count);
}

static unsigned int poll_port(struct worker *worker, struct port *port)
{
	unsigned int queues = LOAD_ACQUIRE(port->rx_queues), total = 0;
	struct rte_mbuf *burst[BURST];

	for (unsigned int queue = 0; queue < queues && !output_awaits_owner(worker); queue++) {
		unsigned int taken = 0, count;

		if (port_rx_worker(port, queue) != worker->index)
			continue;
		do {
			stage_enter(worker, STAGE_receive);
			count = port_receive(worker, port, queue, burst);
			stage_received(worker, count);
			taken += count;
			if (count > 0)
				input(worker, port, burst, count);
			output_flush_all(worker);
		} while (port_may_have_more(count) && taken < PACKETS_IN_A_ROW &&
			 !output_awaits_owner(worker));
		total += taken;
	}
	stage_enter(worker, STAGE_poll);
	return total;
}

/* Reads from the kernel's devices, waiting up to `wait_us` for anything at all to happen. */
static unsigned int poll_kernel(struct worker *worker, int64_t wait_us)
{
	struct timespec timeout = {wait_us / SEC, wait_us % SEC * 1000};
	struct epoll_event ready[16];
	unsigned int total = 0;
	int count;

	if (wait_us > 0)
		rcu_offline(worker);
	stage_enter(worker, wait_us > 0 ? STAGE_sleep : STAGE_poll);
	count = epoll_pwait2(worker->epoll_fd, ready, ARRAY_SIZE(ready), &timeout, NULL);
	if (wait_us > 0) {
		rcu_online(worker);
		STORE(worker->now_us, clock_now_us());
	}
	stage_enter(worker, STAGE_kernel);
	(void)LOAD_ACQUIRE(worker->watched);
	for (int i = 0; i < count; i++) {
		eventfd_t wakes;

		if (ready[i].data.ptr == worker)
			eventfd_read(worker->wake_fd, &wakes);
		else if (ready[i].data.ptr != NULL)
			total += kernel_input(worker, ready[i].data.ptr);
	}
	stage_received(worker, total);
	stage_enter(worker, STAGE_poll);
	return total;
}

static unsigned int sleep_until(struct worker *worker, int64_t deadline_us)
{
	unsigned int received;

	/* Pairs with the fence in worker_wake(): either we see its work, or it sees us asleep. */
	STORE(worker->asleep, true);
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);
	if (handoffs_wait(worker) || pending_may_proceed(worker))
		deadline_us = worker->now_us;
	received = poll_kernel(worker, CLAMP(deadline_us - worker->now_us, 0, SEC));
	STORE(worker->asleep, false);
	return received;
}

/* `packets` have come since the worker last slept or waited. */
static bool coalescing_pays(struct coalescing *state, size_t packets)
{
	const bool several = packets >= COALESCE_AFTER_PACKETS;

	if (state->waited)
		state->skips = state->backoff =
			several ? 0 : MIN(2 * state->backoff + 1, COALESCE_SKIPS_MAX);
	state->waited = false;
	if (!several || packets >= BURST)
		return false;
	return state->skips == 0 || --state->skips == 0;
}

static void coalesce_until(struct worker *worker, struct coalescing *state, int64_t deadline_us)
{
	state->waited = deadline_us - worker->now_us >= COALESCE_US;
	if (deadline_us <= worker->now_us)
		return;
	rcu_offline(worker);
	IN_STAGE(worker, sleep, usleep(MIN(deadline_us - worker->now_us, COALESCE_US)));
	rcu_online(worker);
}

/* Returns false if the worker is to stop instead. */
static bool sit_out_pause(const struct worker *worker)
{
	if (LOAD(stopping))
		return false;
	rcu_offline(worker);
	STORE_RELEASE(paused[worker->index], true);
	while (LOAD_ACQUIRE(paused[worker->index]))
		usleep(PAUSE_POLL_US);
	rcu_online(worker);
	return true;
}

static void *worker_main(void *argument)
{
	struct worker *worker = argument;
	int64_t kernel_due_us = 0, nap_us = NAP_FIRST_US;
	struct coalescing coalescing = {0};
	size_t since_sleep = 0;

	rte_thread_register();
	rcu_online(worker);
	while (likely(!LOAD_ACQUIRE(interrupted)) || sit_out_pause(worker)) {
		unsigned int received = 0;
		int64_t deadline_us;

		STORE(worker->now_us, clock_now_us());
		stages_follow_request(worker);
		deadline_us = ingress_resume(worker);
		for (unsigned int i = 0; i < port_count; i++)
			received += poll_port(worker, &ports[i]);
		if (worker->now_us >= kernel_due_us && !output_awaits_owner(worker)) {
			unsigned int from_kernel = poll_kernel(worker, 0);

			received += from_kernel;
			kernel_due_us = worker->now_us + (from_kernel > 0 ? 0 : KERNEL_POLL_US);
		}
		handoffs_run(worker);
		deadline_us = repair_input_run(worker, deadline_us);
		deadline_us = join_run(worker, deadline_us);
		deadline_us = bonding_run(worker, deadline_us);
		deadline_us = egress_resume(worker, deadline_us);
		deadline_us = filler_run(worker, deadline_us);
		deadline_us = output_run(worker, deadline_us);
		deadline_us = ports_resume(worker, deadline_us);
		tap_flush(worker);
		events_flush(worker);
		rcu_quiescent(worker);

		since_sleep += received;
		if (workers_busy_poll() || received > 0) {
			nap_us = NAP_FIRST_US;
			continue;
		}
		if (ports_need_polling())
			deadline_us = MIN(deadline_us, worker->now_us + nap_us);
		nap_us = MIN(2 * nap_us, NAP_LONGEST_US);
		if (coalescing_pays(&coalescing, since_sleep)) {
			coalesce_until(worker, &coalescing, deadline_us);
			since_sleep = 0;
			kernel_due_us = LONG_AGO;
		} else {
			since_sleep = sleep_until(worker, deadline_us);
			kernel_due_us = worker->now_us + KERNEL_POLL_US;
		}
	}
	rcu_offline(worker);
	return NULL;
}

int workers_start(const struct config *config, struct error *error)
{
	for (unsigned int i = 0; i < worker_count; i++) {
		pthread_attr_t attributes;
		char name[32];
		int failure;

		pthread_attr_init(&attributes);
		if (workers_busy_poll()) {
			cpu_set_t core;

			CPU_ZERO(&core);
			CPU_SET(config->cores[i], &core);
			pthread_attr_setaffinity_np(&attributes, sizeof(core), &core);
		}
		failure = pthread_create(&threads[i], &attributes, worker_main, &workers[i]);
		pthread_attr_destroy(&attributes);
		if (failure != 0)
			return error_set(error,
					 "cannot start a worker on core %u (%s): list only this "
					 "machine's cores in dataplane.cores",
					 config->cores[i], strerror(failure));
		snprintf(name, sizeof(name), "braid-worker%u", i);
		pthread_setname_np(threads[i], name);
	}
	return 0;
}

void workers_pause(void)
{
	STORE_RELEASE(interrupted, true);
	for (unsigned int i = 0; i < worker_count; i++)
		eventfd_write(workers[i].wake_fd, 1);
	for (unsigned int i = 0; i < worker_count; i++)
		while (!LOAD_ACQUIRE(paused[i]))
			usleep(PAUSE_POLL_US);
}

void workers_resume(void)
{
	STORE(interrupted, false);
	for (unsigned int i = 0; i < worker_count; i++)
		STORE_RELEASE(paused[i], false);
}

void workers_stop(void)
{
	STORE(stopping, true);
	STORE_RELEASE(interrupted, true);
	for (unsigned int i = 0; i < worker_count; i++) {
		if (threads[i] == 0)
			continue;
		eventfd_write(workers[i].wake_fd, 1);
		pthread_join(threads[i], NULL);
	}
}

bool threads_are_alive(int64_t main_ran_us, int64_t now_us)
{
	for (unsigned int i = 0; i < worker_count; i++)
		if (now_us - LOAD(workers[i].now_us) > STUCK_US)
			return false;
	return now_us - main_ran_us <= STUCK_US;
}
