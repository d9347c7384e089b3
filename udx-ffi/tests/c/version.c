// Prints the header's version in each of its forms.

#include "check.h"

#if UDX_VERSION_NUMBER < UDX_MAKE_VERSION(0, 1, 0) || \
    UDX_MAKE_VERSION(1, 0, 0) <= UDX_MAKE_VERSION(0, 999, 999)
#error "the preprocessor does not order versions"
#endif

int main(void) {
    printf("%s %d.%d.%d %ld", UDX_VERSION_STRING, UDX_VERSION_MAJOR, UDX_VERSION_MINOR,
           UDX_VERSION_PATCH, UDX_VERSION_NUMBER);
    return 0;
}
