/* Any two packets are read within their bounds, and never each make the other needless. */
#include "common/wire/tcp_ack.h"
#include "tests/fuzz/fuzz.h"

/* From a copy of its own, so that a read beyond either end shows. */
static bool read_alone(struct tcp_ack *ack, const uint8_t *data, size_t size)
{
	uint8_t *copy = memcpy(xcalloc(1, MAX(size, 1)), data, size);
	const bool is_bare = tcp_ack_read(ack, copy, size);

	free(copy);
	assert(!is_bare || (size <= TCP_ACK_BYTES_MAX && !tcp_ack_supersedes(ack, ack)));
	return is_bare;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct tcp_ack one, other;

	if (size == 0 || data[0] >= size)
		return 0;
	if (read_alone(&one, data + 1, data[0]) &&
	    read_alone(&other, data + 1 + data[0], size - 1 - data[0]))
		assert(!tcp_ack_supersedes(&one, &other) || !tcp_ack_supersedes(&other, &one));
	return 0;
}
