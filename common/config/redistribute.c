#include "common/config/redistribute.h"

#include "common/config/values.h"
#include "common/kernel/own_routes.h"

#include <glob.h>
#include <linux/rtnetlink.h>
#include <stdio.h>
#include <stdlib.h>

#define NAME_SIZE 64

/* Of protocols or of tables, as iproute2 knows them. */
struct numbering {
	const char *file;
	const char *built_in; /* in the file's format, since iproute2 need not be installed */
	uint32_t most;
	const char *example;
};

static const struct numbering protocols = {
	"rt_protos",
	"2 kernel\n3 boot\n4 static\n9 ra\n11 zebra\n12 bird\n16 dhcp\n42 babel\n186 bgp\n"
	"187 isis\n188 ospf\n189 rip\n",
	UINT8_MAX, "bird"};
static const struct numbering tables = {"rt_tables", "253 default\n254 main\n255 local\n",
					UINT32_MAX, "main"};

struct numbers {
	unsigned int count;
	uint32_t of[8];
};

static void search_file(struct numbers *found, FILE *file, const char *name, uint32_t most)
{
	char line[256], word[NAME_SIZE], *rest;

	if (file == NULL)
		return;
	while (fgets(line, sizeof(line), file) != NULL && found->count < ARRAY_SIZE(found->of)) {
		const unsigned long long number = strtoull(line, &rest, 0);

		if (rest != line && number >= 1 && number <= most &&
		    sscanf(rest, "%63s", word) == 1 && strcmp(word, name) == 0)
			found->of[found->count++] = number;
	}
	fclose(file);
}

static struct numbers look_up(const struct numbering *numbering, const char *name)
{
	struct numbers found = {0};
	char pattern[128];
	glob_t files;

	snprintf(pattern, sizeof(pattern), "{/etc,/usr/share,/usr/lib}/iproute2/%s{,.d/*.conf}",
		 numbering->file);
	if (glob(pattern, GLOB_BRACE, NULL, &files) == 0) {
		for (size_t i = 0; i < files.gl_pathc; i++)
			search_file(&found, fopen(files.gl_pathv[i], "re"), name, numbering->most);
		globfree(&files);
	}
	if (found.count == 0)
		search_file(&found,
			    fmemopen((void *)numbering->built_in, strlen(numbering->built_in), "r"),
			    name, numbering->most);
	return found;
}

static struct numbers read_numbers(struct field field, const struct numbering *numbering)
{
	const char *name = json_string_value(field.value);
	struct numbers found = {0};
	unsigned long long number;
	char *rest;

	if (json_is_number(field.value))
		return (struct numbers){1, {field_integer(field, 1, numbering->most, 0)}};
	if (name != NULL) {
		number = strtoull(name, &rest, 10);
		found = *rest == '\0' && number >= 1 && number <= numbering->most
				? (struct numbers){1, {number}}
				: look_up(numbering, field_string(field, NAME_SIZE - 1, ""));
	}
	if (found.count == 0)
		field_fail(field,
			   "must be a name from /etc/iproute2/%s, such as \"%s\", or a number from "
			   "1 to %u",
			   numbering->file, numbering->example, numbering->most);
	return found;
}

static void read_rule(struct redistribute_rule *rule, struct field item)
{
	const struct field table = field_member(item, "table");
	struct numbers found;

	field_object(item, NAMES("protocol", "table", "prefix"));
	found = read_numbers(field_required(item, "protocol"), &protocols);
	for (unsigned int i = 0; i < found.count; i++) {
		if (found.of[i] >= PROTOCOL_BRAID && found.of[i] <= PROTOCOL_REDISTRIBUTED)
			field_fail(field_member(item, "protocol"),
				   "%u marks braid's own routes; name the protocol that `ip route` "
				   "shows for the routes to announce",
				   found.of[i]);
		rule->protocols[(uint8_t)found.of[i]] = true;
	}
	rule->table = table.value != NULL ? read_numbers(table, &tables).of[0] : RT_TABLE_MAIN;
	rule->prefix = config_read_prefix(field_member(item, "prefix"));
}

void redistribute_config_read(struct redistribute_config *config, struct field list)
{
	config->is_border = list.value != NULL;
	config->count = field_array(list, REDISTRIBUTE_RULES_MAX);
	for (unsigned int i = 0; i < config->count; i++) {
		struct redistribute_rule *rule = &config->rules[i];

		read_rule(rule, field_item(list, i));
		/* FRR's are the only daemons that use these two. */
		config->is_hidden |= rule->protocols[RTPROT_OSPF] || rule->protocols[RTPROT_ISIS];
	}
}
