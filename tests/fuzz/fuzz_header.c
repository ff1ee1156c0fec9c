/* A frame that passes the checks has its payload inside it, and names this node exactly once. */
#include "common/link/echo.h"
#include "tests/fuzz/fuzz.h"

#define SELF 2

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct wire_header *header = (struct wire_header *)data;
	static struct echo_session session;
	unsigned int visits = 0;
	uint16_t length;

	if (wire_check_size(header, size) != DROP_NONE ||
	    wire_check_route(header, htobe16(SELF)) != DROP_NONE)
		return 0;
	length = be16toh(header->payload_length_be);
	assert((const uint8_t *)wire_payload(header) + length <= data + size);
	for (unsigned int i = 0; i < header->hop_count; i++)
		visits += hop_from_wire(header->hops[i]).node == SELF;
	assert(visits == 1 && hop_from_wire(header->hops[header->hop_pointer]).node == SELF);
	if (length < sizeof(struct wire_echo))
		return 0;

	session =
		(struct echo_session){.sequence = 1, .sent[1] = {SEC, 100000, .outstanding = true}};
	liveness_init(&session.liveness, 0, 0, 80 * MSEC, 100000000);
	mtu_init(&session.mtu, 1700);
	capacity_init(&session.capacity, 100e6);
	rating_init(&session.rating, 100e6);
	capacity_update(&session.capacity, &(struct delivery_sample){SEC - 200 * MSEC});
	echo_read(&session, header, SEC + MSEC, true);
	assert(session.capacity.shaping_bps > 0 && session.capacity.shaping_bps <= 100e6);
	return 0;
}
