/* A sealed frame from a stranger is refused. Sealed with the key, it opens to what it held. */
#include "dataplane/crypto/frame.h"
#include "tests/fuzz/fuzz.h"

#include <stdlib.h>

static void check(const uint8_t *data, size_t size, enum protection protection)
{
	struct session *session = session_create(&(struct msg_session){.protection = protection});
	struct wire_header *header = memcpy(xcalloc(1, size), data, size), *opened;
	const size_t text_at = WIRE_HEADER_SIZE(header->hop_count) + sizeof(struct wire_seal);
	const uint8_t hop_pointer = header->hop_pointer;

	assert(frame_accept(header, session, false) == DROP_forged);
	memcpy(header, data, size);
	header->hop_pointer = 0;
	header->link_number_be = 0;
	frame_seal(header, session->sending, protection);
	header->hop_pointer = hop_pointer;
	header->traffic_class |= ECN_CE;
	if (frame_accept(header, session, false) == DROP_NONE) {
		opened = frame_remove_seal(header);
		assert(wire_check_size(opened, size - SEAL_OVERHEAD) == DROP_NONE);
		assert(memcmp(opened->hops, data + sizeof(*header),
			      opened->hop_count * sizeof(struct wire_hop)) == 0);
		assert(memcmp(wire_payload(opened), data + text_at,
			      be16toh(opened->payload_length_be)) == 0);
	} else {
		/* Only for another epoch, or a lane that does not exist. */
		assert(data[text_at - 8] >= SEAL_LANES || data[text_at - 7] != 0);
	}
	free(header);
	session_destroy(session);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct wire_header *header = (const void *)data;

	if (wire_check_size(header, size) != DROP_NONE ||
	    be16toh(header->payload_length_be) < SEAL_OVERHEAD)
		return 0;
	check(data, size, PROTECTION_ENCRYPTED);
	check(data, size, PROTECTION_AUTHENTICATED);
	return 0;
}
