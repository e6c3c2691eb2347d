/* Limits that every layer shares. */
#pragma once

enum { RD_MAX_FIELDS = 16 };
