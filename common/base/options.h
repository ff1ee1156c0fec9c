/* For a program's command line. Bad input ends the program with status 2. */
#pragma once

#include "common/base/log.h"

_Noreturn void refuse(const struct error *error);
double option_number(const char *option, const char *text, double least, double most);
