#include "common/config/interface_name.h"

#include "common/base/util.h"

#include <stdio.h>

#include <string.h>

/* The kernel's dev_valid_name() refuses spaces, '/' and ':'. We also refuse some that no real name
 * has.
 */
static const struct {
	const char *characters, *mistake;
} suspects[] = {
	{"@", "has an \"@\", which `ip link` prints before the parent's name; give only the part "
	      "before it"},
	{":", "has a \":\", which no interface's name can have; give the name alone, without the "
	      "colons that `ip link` prints or an address's label"},
	{",;", "looks like a list; name one interface"},
	{" ", "has a space, which no interface's name can have; remove it"},
	{"/", "has a \"/\", which no interface's name can have; give the name alone, not a path"},
	{"*%?$", "looks like a pattern or a variable, and none is expanded; name one interface"},
	{"\"'`<>", "has quotes or brackets, which count as part of the name; remove them"},
};

const char *interface_name_mistake(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(suspects); i++)
		if (strpbrk(name, suspects[i].characters) != NULL)
			return suspects[i].mistake;
	for (const char *c = name; *c != '\0'; c++)
		if ((unsigned char)*c > 0x7f)
			return "has a character outside ASCII, perhaps an invisible space that "
			       "was pasted with it; type the name again";
	if (strcmp(name, ".") == 0 || strcmp(name, "..") == 0)
		return "is a name that no interface can have; look it up with `ip link`";
	return NULL;
}

void name_twin(char name[IF_NAMESIZE], const char *host, const char *port, unsigned int index)
{
	if (snprintf(name, IF_NAMESIZE, "%s-%s", host, port) >= IF_NAMESIZE ||
	    port[strcspn(port, " /:%")] != '\0')
		snprintf(name, IF_NAMESIZE, "%s-%u", host, index + 1);
}
