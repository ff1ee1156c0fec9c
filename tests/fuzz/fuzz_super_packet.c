/* Whatever the kernel says of a packet, cutting it stays in bounds, and merging loses no byte. */
#include "tests/fuzz/fuzz.h"
#include "tests/unit/base/super_packets.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct packets segments, again;
	struct {
		struct virtio_net_hdr offload;
		uint8_t damaged, at, bits;
	} input;

	if (size < sizeof(input))
		return 0;
	memcpy(&input, data, sizeof(input));
	segments.count = 0;
	cut_into(&segments, &input.offload, data + sizeof(input), size - sizeof(input));
	segments.list[input.damaged].bytes[input.at] ^= input.bits;
	merge_and_cut(&segments, &again);
	for (unsigned int i = 0; i < segments.count; i++) {
		unsigned int j = 0;

		while (j < again.count && !packets_equal(&segments.list[i], &again.list[j]))
			j++;
		assert(j < again.count);
	}
	return 0;
}
