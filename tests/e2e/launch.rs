//! `dormer launch` keeps its program from the other sockets.
