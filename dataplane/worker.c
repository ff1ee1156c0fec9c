#include "dataplane/worker.h"

#include "common/base/service.h"
#include "dataplane/base/events.h"
#include "dataplane/ip/flow.h"
#include "dataplane/ip/pending.h"
#include "dataplane/kernel/braid0.h"
#include "dataplane/stages.h"

#include <rte_rcu_qsbr.h>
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

#define STUCK_US (5 * SEC)

struct worker *workers[WORKERS_MAX];
unsigned int worker_count;
uint64_t main_drops[DROP_COUNT];

static struct rte_rcu_qsbr *rcu;
static bool busy_polling;
static bool stopping;
static void **retired;
static size_t retired_count;

static unsigned int poll_port(struct worker *worker, struct port *port)
{
	unsigned int queues = FOLLOW(port->rx_queues), total = 0;
	struct rte_mbuf *burst[BURST];

	for (unsigned int queue = 0; queue < queues; queue++) {
		unsigned int taken = 0, count;

		if (port_rx_worker(port, queue) != worker->index)
			continue;
		do {
			count = port_receive(worker, port, queue, burst);
			taken += count;
			if (count > 0)
				(port->is_mesh ? mesh_input : edge_input)(worker, port, burst,
									  count);
			output_flush_all(worker);
		} while (port_may_have_more(count) && taken < PACKETS_IN_A_ROW);
		total += taken;
	}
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
		rte_rcu_qsbr_thread_offline(rcu, worker->index);
	count = epoll_pwait2(worker->epoll_fd, ready, ARRAY_SIZE(ready), &timeout, NULL);
	if (wait_us > 0) {
		rte_rcu_qsbr_thread_online(rcu, worker->index);
		STORE(worker->now_us, clock_now_us());
	}
	for (int i = 0; i < count; i++) {
		eventfd_t wakes;

		if (ready[i].data.ptr == worker)
			eventfd_read(worker->wake_fd, &wakes);
		else if (ready[i].data.ptr != NULL)
			total += kernel_input(worker, ready[i].data.ptr);
	}
	return total;
}

static unsigned int sleep_until(struct worker *worker, int64_t deadline_us)
{
	unsigned int received;

	/* Pairs with the fence in worker_wake(): either we see its work, or it sees us asleep. */
	STORE(worker->asleep, true);
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);
	if (output_has_handoffs(worker) || pending_may_proceed(worker->pending))
		deadline_us = worker->now_us;
	received = poll_kernel(worker, CLAMP(deadline_us - worker->now_us, 0, SEC));
	STORE(worker->asleep, false);
	return received;
}

static void *worker_main(void *argument)
{
	struct worker *worker = argument;
	int64_t kernel_due_us = 0, nap_us = NAP_FIRST_US;

	rte_thread_register();
	rte_rcu_qsbr_thread_register(rcu, worker->index);
	rte_rcu_qsbr_thread_online(rcu, worker->index);
	while (!LOAD(stopping)) {
		unsigned int received = 0;
		int64_t deadline_us;

		STORE(worker->now_us, clock_now_us());
		deadline_us = pending_run(worker);
		for (unsigned int i = 0; i < port_count; i++)
			received += poll_port(worker, &ports[i]);
		if (worker->index == 0 && worker->now_us >= kernel_due_us) {
			unsigned int from_kernel = poll_kernel(worker, 0);

			received += from_kernel;
			kernel_due_us = worker->now_us + (from_kernel > 0 ? 0 : KERNEL_POLL_US);
		}
		deadline_us = output_run(worker, deadline_us);
		events_flush(worker);
		rte_rcu_qsbr_quiescent(rcu, worker->index);

		if (busy_polling || received > 0) {
			nap_us = NAP_FIRST_US;
			continue;
		}
		if (ports_need_polling())
			deadline_us = MIN(deadline_us, worker->now_us + nap_us);
		nap_us = MIN(2 * nap_us, NAP_LONGEST_US);
		sleep_until(worker, deadline_us);
		kernel_due_us = worker->now_us + KERNEL_POLL_US;
	}
	rte_rcu_qsbr_thread_offline(rcu, worker->index);
	return NULL;
}

int workers_create(const struct config *config, struct error *error)
{
	busy_polling = config->core_count > 0;
	worker_count = MAX(config->core_count, 1);
	rcu = xcalloc_lines(rte_rcu_qsbr_get_memsize(worker_count));
	rte_rcu_qsbr_init(rcu, worker_count);
	for (unsigned int i = 0; i < worker_count; i++) {
		struct worker *worker = workers[i] = xcalloc_lines(sizeof(*worker));

		worker->index = i;
		worker->wide = cpu_is_wide();
		worker->self_be = htobe16(config->id);
		worker->now_us = clock_now_us();
		worker->pending = pending_create();
		worker->fragments = fragments_create();
		worker->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
		worker->wake_fd = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
		if (worker->epoll_fd < 0 || worker->wake_fd < 0)
			return error_set(error, "cannot make a worker: %s", strerror(errno));
		worker_watch(worker, worker->wake_fd, worker);
	}
	return 0;
}

int workers_start(const struct config *config, struct error *error)
{
	for (unsigned int i = 0; i < worker_count; i++) {
		pthread_attr_t attributes;
		char name[32];
		int failure;

		pthread_attr_init(&attributes);
		if (busy_polling) {
			cpu_set_t core;

			CPU_ZERO(&core);
			CPU_SET(config->cores[i], &core);
			pthread_attr_setaffinity_np(&attributes, sizeof(core), &core);
		}
		failure = pthread_create(&workers[i]->thread, &attributes, worker_main, workers[i]);
		pthread_attr_destroy(&attributes);
		if (failure != 0)
			return error_set(error,
					 "cannot start a worker on core %u (%s): list only this "
					 "machine's cores in dataplane.cores",
					 config->cores[i], strerror(failure));
		snprintf(name, sizeof(name), "braid-worker%u", i);
		pthread_setname_np(workers[i]->thread, name);
	}
	return 0;
}

void workers_stop(void)
{
	STORE(stopping, true);
	for (unsigned int i = 0; i < worker_count; i++) {
		if (workers[i] == NULL || workers[i]->thread == 0)
			continue;
		eventfd_write(workers[i]->wake_fd, 1);
		pthread_join(workers[i]->thread, NULL);
	}
}

void worker_watch(struct worker *worker, int fd, void *kernel_device)
{
	struct epoll_event event = {.events = EPOLLIN, .data.ptr = kernel_device};

	/* A socket's rings are polled anyway, and one whose interface is gone stays in error. */
	if (kernel_device == NULL)
		event.events |= EPOLLET;
	if (kernel_device != NULL || !busy_polling)
		epoll_ctl(worker->epoll_fd, EPOLL_CTL_ADD, fd, &event);
}

void worker_wake(struct worker *worker)
{
	rte_atomic_thread_fence(__ATOMIC_SEQ_CST);
	if (LOAD(worker->asleep))
		eventfd_write(worker->wake_fd, 1);
}

uint64_t workers_sum(ptrdiff_t offset)
{
	uint64_t sum = 0;

	for (unsigned int i = 0; i < worker_count; i++)
		sum += LOAD(*(uint64_t *)(void *)((char *)workers[i] + offset));
	return sum;
}

void workers_synchronize(void)
{
	uint64_t token = rte_rcu_qsbr_start(rcu);

	/* Sleeps rather than spins, because the worker may need this very core. */
	while (rte_rcu_qsbr_check(rcu, token, false) == 0)
		usleep(20);
}

void workers_retire(void *memory)
{
	if (memory == NULL)
		return;
	retired = xrealloc(retired, (retired_count + 1) * sizeof(*retired));
	retired[retired_count++] = memory;
}

void workers_reclaim(void)
{
	if (retired_count > 0)
		workers_synchronize();
	while (retired_count > 0)
		free(retired[--retired_count]);
}

bool workers_healthy(int64_t now_us)
{
	for (unsigned int i = 0; i < worker_count; i++)
		if (now_us - LOAD(workers[i]->now_us) > STUCK_US)
			return false;
	return true;
}
