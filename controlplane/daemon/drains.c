#include "controlplane/daemon/drains.h"

#include "common/base/json_file.h"
#include "controlplane/store/kept.h"

#define DRAINS_FILE "drains"

/* Objects with a "port" and a "neighbor", with a "port" alone, or with neither. */
static json_t *drains;

static const char *port_in(const json_t *drain)
{
	return json_string_value(json_object_get(drain, "port"));
}

static uint16_t neighbor_in(const json_t *drain)
{
	return json_integer_value(json_object_get(drain, "neighbor"));
}

static bool is_on(const json_t *drain, const char *port)
{
	return port_in(drain) != NULL && strcmp(port_in(drain), port) == 0;
}

void drains_load(void)
{
	char path[PATH_MAX];
	struct error error;

	if (kept_find(DRAINS_FILE, path) && (drains = json_file_load(path, &error)) == NULL)
		log_error(daemon, "nothing is drained: %s", error.text);
	if (json_is_array(drains))
		return;
	json_decref(drains);
	drains = json_array();
}

bool drains_whole_node(void)
{
	const json_t *drain;
	size_t i;

	json_array_foreach(drains, i, drain)
		if (port_in(drain) == NULL)
			return true;
	return false;
}

struct port_drain drains_of(const char *port)
{
	struct port_drain found = {.whole = drains_whole_node()};
	const json_t *drain;
	size_t i;

	json_array_foreach(drains, i, drain) {
		if (is_on(drain, port) && neighbor_in(drain) == 0)
			found.whole = true;
		else if (is_on(drain, port) && found.count < DRAINED_NEIGHBORS_MAX)
			found.neighbors[found.count++] = neighbor_in(drain);
	}
	return found;
}

int drains_change(const char *port, uint16_t neighbor, bool undo, struct error *error)
{
	const struct port_drain now = drains_of(port != NULL ? port : "");

	if (undo && port != NULL && drains_whole_node())
		return error_set(error,
				 "the whole node is drained: run `braidctl drain --all --undo`");
	if (undo && neighbor != 0 && now.whole)
		return error_set(error, "the whole of port %s is drained: leave the node out",
				 port);
	if (!undo && neighbor != 0 && now.count == DRAINED_NEIGHBORS_MAX)
		return error_set(error, "%d neighbours on port %s are drained, which is the limit",
				 DRAINED_NEIGHBORS_MAX, port);
	for (size_t i = json_array_size(drains); i > 0; i--) {
		const json_t *drain = json_array_get(drains, i - 1);

		if (port == NULL ||
		    (is_on(drain, port) && (neighbor == 0 || neighbor_in(drain) == neighbor)))
			json_array_remove(drains, i - 1);
	}
	if (!undo)
		json_array_append_new(drains,
				      json_pack("{ss* so*}", "port", port, "neighbor",
						neighbor != 0 ? json_integer(neighbor) : NULL));
	return 0;
}

int drains_save(struct error *error)
{
	if (json_array_size(drains) > 0)
		return kept_save(DRAINS_FILE, 0640, json_file_print, drains, error);
	kept_remove(DRAINS_FILE);
	return 0;
}
