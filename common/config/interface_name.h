/* Tells why a text is not the name of an interface. */
#pragma once

/* The cause and the remedy, to follow the quoted name in a sentence. NULL if it is plausible. */
const char *interface_name_mistake(const char *name);
