"""The 16-bit CEDAR format, in its five flavours."""
