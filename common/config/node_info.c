#include "common/config/node_info.h"

#include <math.h>
#include <string.h>

static int32_t read_degrees(struct field field, double most)
{
	return (int32_t)lround(UNITS_PER_DEGREE * field_number(field, -most, most, 0));
}

struct node_info node_info_from_config(struct field node)
{
	struct field name = field_member(node, "name"), location = field_member(node, "location");
	const size_t size = json_string_length(name.value);
	struct node_info info = {.has_location = field_object(location, NAMES("lat", "lng"))};

	/* Not field_string(), since a name may have any character. */
	if (size >= 1 && size <= NODE_NAME_MAX)
		memcpy(info.name, json_string_value(name.value), size);
	else if (name.value != NULL)
		field_fail(name, "must be text in quotes, 1 to %d bytes long in UTF-8",
			   NODE_NAME_MAX);
	if (info.has_location) {
		info.latitude = read_degrees(field_required(location, "lat"), 90);
		info.longitude = read_degrees(field_required(location, "lng"), 180);
	}
	return info;
}
