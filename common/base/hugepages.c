#include "common/base/hugepages.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static unsigned long meminfo(const char *name)
{
	FILE *file = fopen("/proc/meminfo", "re");
	unsigned long value = 0;
	char line[128];

	if (file == NULL)
		return 0;
	while (fgets(line, sizeof(line), file) != NULL)
		if (strncmp(line, name, strlen(name)) == 0)
			value = strtoul(line + strlen(name), NULL, 10);
	fclose(file);
	return value;
}

unsigned long hugepages_free_mb(void)
{
	return meminfo("HugePages_Free:") * meminfo("Hugepagesize:") / 1024;
}

unsigned long hugepages_total_mb(void)
{
	return meminfo("HugePages_Total:") * meminfo("Hugepagesize:") / 1024;
}

unsigned long hugepages_for_mb(unsigned long mb)
{
	const unsigned long page_kb = meminfo("Hugepagesize:") ?: 2048;

	return (mb * 1024 + page_kb - 1) / page_kb;
}
