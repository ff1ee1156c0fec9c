/*
 * Preloaded into a DPDK program, this makes its first two ports cost about what a card's vector
 * driver does. The first plays a tape of frames, and both put what they are given back in the pool.
 *
 * card.py drives it through the file that $CARD names. If $CARD_RECORDS_TO names another card's
 * file, what the second port sends is added to that card's tape.
 */
#include "common/wire/wire.h"

#include <dlfcn.h>
#include <err.h>
#include <fcntl.h>
#include <immintrin.h>
#include <rte_ethdev.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define CARD_QUEUES 4
#define CARD_NAP_US 500
#define CHUNK_BYTES sizeof(__m256i)
#define HEAD_CHUNKS 3

/* The function of that name which this library hides. */
#define HIDDEN(name) ((typeof(name) *)dlsym(RTLD_NEXT, #name))

enum {
	PLAYING_PORT,
	RECORDING_PORT,
};

/*
 * DMA costs the core nothing, so most tapes hold only the frames' heads. A cipher takes as long
 * over the rest, which is whatever the buffer held before.
 */
struct record {
	uint32_t packet_type;
	uint16_t length;
	uint16_t tail_chunks;
	uint8_t bytes[];
};

/* card.py declares these two as well. While a run lasts, only the queue's worker writes to it. */
struct queue {
	uint64_t limit;              /* a run lasts until `received` reaches this */
	uint64_t first, end, next;   /* offsets into the tape, round which the queue goes */
	uint64_t received, sent;     /* by the first port, and by the second */
	uint64_t recorded;           /* by another card */
	uint64_t began_ns, ended_ns; /* of the latest run */
	uint64_t running;
} __rte_aligned(128);

struct card {
	struct queue queues[CARD_QUEUES];
	uint64_t tape_size;
	uint64_t cold; /* frames go past the caches, as DMA does on a CPU without DDIO */
	uint64_t clock_ns, clock_step_ns, clock_reads; /* see clock_gettime() */
	_Alignas(128) uint8_t tape[];
};

static struct card *card, *far_card;
static struct rte_mempool *pools[CARD_QUEUES];
static void *queue_handles[CARD_QUEUES];
static __thread const struct queue *own_queue;

static struct card *map_card(const char *variable)
{
	const char *path = getenv(variable);
	struct stat status;
	void *memory;
	int fd;

	if (path == NULL)
		return NULL;
	fd = open(path, O_RDWR | O_CLOEXEC);
	if (fd < 0 || fstat(fd, &status) != 0)
		err(EXIT_FAILURE, "%s", path);
	memory = mmap(NULL, status.st_size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_POPULATE, fd,
		      0);
	if (memory == MAP_FAILED)
		err(EXIT_FAILURE, "%s", path);
	close(fd);
	return memory;
}

/* Before the program can give up its privileges. */
static __attribute__((constructor)) void plug_in(void)
{
	card = map_card("CARD");
	far_card = map_card("CARD_RECORDS_TO");
	if (card == NULL)
		errx(EXIT_FAILURE, "set CARD to the card's file");
	for (unsigned int i = 0; i < CARD_QUEUES; i++)
		queue_handles[i] = &card->queues[i];
}

static int read_real_clock(clockid_t clock, struct timespec *time)
{
	static __thread typeof(clock_gettime) *real;

	if (real == NULL)
		real = HIDDEN(clock_gettime);
	return real(clock, time);
}

/*
 * Caches expire and queues drain by the clock, so what a slowed worker does would depend on the
 * machine. If a step is set, the worker's time passes only by that much for each frame.
 */
int clock_gettime(clockid_t clock_id, struct timespec *tp)
{
	uint64_t ns;

	if (own_queue == NULL || card->clock_step_ns == 0 || clock_id != CLOCK_MONOTONIC)
		return read_real_clock(clock_id, tp);
	ns = card->clock_ns + own_queue->received * card->clock_step_ns;
	*tp = (struct timespec){ns / NS_PER_S, ns % NS_PER_S};
	card->clock_reads++;
	return 0;
}

static uint64_t now_ns(void)
{
	struct timespec now;

	read_real_clock(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NS_PER_S + now.tv_nsec;
}

/* Callgrind is told the names of these two, and counts what lies between them. */
static __rte_noinline void card_run_begins(struct queue *queue)
{
	own_queue = queue;
	queue->began_ns = now_ns();
	__atomic_store_n(&queue->running, true, __ATOMIC_RELEASE);
}

static __rte_noinline void card_run_ends(struct queue *queue)
{
	queue->ended_ns = now_ns();
	__atomic_store_n(&queue->running, false, __ATOMIC_RELEASE);
}

static inline __m256i chunk_of(const struct record *record, size_t index)
{
	return _mm256_loadu_si256((const void *)(record->bytes + index * CHUNK_BYTES));
}

static inline void write_warm(__m256i *buffer, const struct record *record)
{
	for (size_t i = 0; i < HEAD_CHUNKS; i++)
		buffer[i] = chunk_of(record, i);
	for (size_t i = HEAD_CHUNKS; unlikely(i < HEAD_CHUNKS + (size_t)record->tail_chunks); i++)
		buffer[i] = chunk_of(record, i);
}

/* Every cache line of the frame, and each of them whole. */
static inline void write_cold(__m256i *buffer, const struct record *record)
{
	const size_t last = HEAD_CHUNKS + record->tail_chunks - 1;

	for (size_t i = 0; i < RTE_CACHE_LINE_ROUNDUP(record->length) / CHUNK_BYTES; i++)
		_mm256_stream_si256(&buffer[i], chunk_of(record, RTE_MIN(i, last)));
}

/* In two stores, by the layout that DPDK keeps for its vector drivers. */
static inline void describe(struct rte_mbuf *m, const struct record *record)
{
	const __m128i fresh = _mm_setr_epi16(RTE_PKTMBUF_HEADROOM, 1, 1, PLAYING_PORT, 0, 0, 0, 0);
	const __m128i type_and_lengths =
		_mm_setr_epi8(0, 1, 2, 3, 4, 5, -1, -1, 4, 5, -1, -1, -1, -1, -1, -1);

	_mm_storeu_si128(RTE_PTR_ADD(m, offsetof(struct rte_mbuf, data_off)), fresh);
	_mm_storeu_si128(RTE_PTR_ADD(m, offsetof(struct rte_mbuf, packet_type)),
			 _mm_shuffle_epi8(_mm_loadl_epi64((const void *)record), type_and_lengths));
}

static __rte_always_inline void play(struct queue *queue, struct rte_mbuf **burst,
				     unsigned int count, bool cold)
{
	const uint8_t *const first = card->tape + queue->first, *const end =
									card->tape + queue->end;
	const uint8_t *next = card->tape + queue->next;

	for (unsigned int i = 0; i < count; i++) {
		const struct record *record = (const void *)next;
		struct rte_mbuf *m = burst[i];
		__m256i *buffer = RTE_PTR_ADD(m->buf_addr, RTE_PKTMBUF_HEADROOM);

		describe(m, record);
		if (cold)
			write_cold(buffer, record);
		else
			write_warm(buffer, record);
		next = record->bytes + HEAD_CHUNKS * CHUNK_BYTES;
		/* As a branch, so that the next record's address need not wait for this one. */
		if (unlikely(record->tail_chunks > 0)) {
			next += record->tail_chunks * CHUNK_BYTES;
			rte_compiler_barrier();
		}
		if (unlikely(next == end))
			next = first;
	}
	queue->next = next - card->tape;
	if (cold)
		_mm_sfence();
}

static uint16_t receive(void *handle, struct rte_mbuf **burst, uint16_t most)
{
	struct queue *queue = handle;
	const uint64_t limit = __atomic_load_n(&queue->limit, __ATOMIC_ACQUIRE);
	unsigned int count;

	if (unlikely(queue->received >= limit)) {
		if (queue->running)
			card_run_ends(queue);
		usleep(CARD_NAP_US);
		return 0;
	}
	if (unlikely(!queue->running))
		card_run_begins(queue);
	count = RTE_MIN((uint64_t)most, limit - queue->received);
	if (rte_mempool_get_bulk(pools[queue - card->queues], (void **)burst, count) != 0)
		return 0;
	if (card->cold)
		play(queue, burst, count, true);
	else
		play(queue, burst, count, false);
	__atomic_store_n(&queue->received, queue->received + count, __ATOMIC_RELEASE);
	return count;
}

static uint16_t receive_nothing(void *handle __rte_unused, struct rte_mbuf **burst __rte_unused,
				uint16_t most __rte_unused)
{
	return 0;
}

/* Of braid's frames it takes the sealed ones, as they would be after one relay. The rest is ESP. */
static void record_frame(const struct rte_mbuf *m)
{
	const struct ethernet *ethernet = rte_pktmbuf_mtod(m, const struct ethernet *);
	struct wire_header *header = rte_pktmbuf_mtod_offset(m, void *, sizeof(*ethernet));
	const size_t chunks = RTE_MAX((m->data_len + CHUNK_BYTES - 1) / CHUNK_BYTES, HEAD_CHUNKS);
	const size_t size = sizeof(struct record) + chunks * CHUNK_BYTES;
	struct queue *queue = &far_card->queues[0];
	struct record *record = (void *)(far_card->tape + queue->end);
	uint32_t type = RTE_PTYPE_L2_ETHER;

	if (ethernet->type_be != htobe16(WIRE_ETHERTYPE))
		type |= RTE_PTYPE_L3_IPV4 | RTE_PTYPE_TUNNEL_ESP;
	else if (header->payload_type == PAYLOAD_SEALED)
		header->hop_pointer++;
	else
		return;
	if (queue->end + size > far_card->tape_size)
		errx(EXIT_FAILURE, "the tape is full");
	*record = (struct record){type, m->data_len, chunks - HEAD_CHUNKS};
	memcpy(record->bytes, ethernet, m->data_len);
	queue->end += size;
	__atomic_store_n(&queue->recorded, queue->recorded + 1, __ATOMIC_RELEASE);
}

/* Like a driver that frees fast, it reads each buffer's length for the descriptor, and no more. */
static uint16_t discard(void *handle __rte_unused, struct rte_mbuf **burst, uint16_t count)
{
	for (unsigned int i = 0; i < count; i++)
		(void)*(volatile uint16_t *)&burst[i]->data_len;
	if (count > 0)
		rte_mempool_put_bulk(burst[0]->pool, (void **)burst, count);
	return count;
}

static uint16_t transmit(void *handle, struct rte_mbuf **burst, uint16_t count)
{
	struct queue *queue = handle;

	for (unsigned int i = 0; unlikely(far_card != NULL) && i < count; i++)
		record_frame(burst[i]);
	queue->sent += count;
	return discard(handle, burst, count);
}

int rte_eth_rx_queue_setup(uint16_t port_id, uint16_t rx_queue_id, uint16_t nb_rx_desc,
			   unsigned int socket_id, const struct rte_eth_rxconf *rx_conf,
			   struct rte_mempool *mb_pool)
{
	if (rx_queue_id >= CARD_QUEUES)
		return -EINVAL;
	if (port_id == PLAYING_PORT)
		pools[rx_queue_id] = mb_pool;
	return HIDDEN(rte_eth_rx_queue_setup)(port_id, rx_queue_id, nb_rx_desc, socket_id, rx_conf,
					      mb_pool);
}

/* Told of these, DPDK's examples do not work out each packet's type themselves. */
int rte_eth_dev_get_supported_ptypes(uint16_t port_id __rte_unused, uint32_t ptype_mask,
				     uint32_t *ptypes, int num)
{
	static const uint32_t known[] = {RTE_PTYPE_L2_ETHER, RTE_PTYPE_L3_IPV4,
					 RTE_PTYPE_L3_IPV6,  RTE_PTYPE_L4_TCP,
					 RTE_PTYPE_L4_UDP,   RTE_PTYPE_TUNNEL_ESP};
	int count = 0;

	for (size_t i = 0; i < RTE_DIM(known); i++) {
		if ((known[i] & ptype_mask) == 0)
			continue;
		if (count < num)
			ptypes[count] = known[i];
		count++;
	}
	return count;
}

int rte_eth_dev_start(uint16_t port_id)
{
	const int code = HIDDEN(rte_eth_dev_start)(port_id);
	struct rte_eth_fp_ops *ops;

	if (code != 0 || port_id > RECORDING_PORT)
		return code;
	ops = &rte_eth_fp_ops[port_id];
	ops->rx_pkt_burst = port_id == PLAYING_PORT ? receive : receive_nothing;
	ops->tx_pkt_burst = port_id == PLAYING_PORT ? discard : transmit;
	ops->rxq.data = ops->txq.data = queue_handles;
	return 0;
}
