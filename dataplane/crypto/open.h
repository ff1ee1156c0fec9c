/* At a frame's last node: opens what is sealed, and refuses clear text from a node that must seal.
 */
#pragma once

/* Before the workers start. */
void open_init(void);
