#include "common/base/options.h"

#include <stdlib.h>

void refuse(const struct error *error)
{
	log_line("%s", error->text);
	exit(2);
}

double option_number(const char *option, const char *text, double least, double most)
{
	struct error error;
	char *end;
	double value = strtod(text, &end);

	if (end != text && *end == '\0' && value >= least && value <= most)
		return value;
	error_set(&error, "--%s: \"%s\" is not a number from %g to %g", option, text, least, most);
	refuse(&error);
}
