//! What a row has no room for. A mark is a comment above the row, which other tools skip. It ends in
//! the cookie's name, so that it cannot apply to another row if someone deletes that one.

use std::io::{self, Write};

use shortbread_core::Cookie;

use crate::files::text;

#[derive(Clone, Copy)]
pub(super) enum Mark {
    Provisional,
    /// For a tool that skips a `#HttpOnly_` row.
    HttpOnly,
    /// The host has no dot, and so is written with `.local` after it, as Python knows it.
    LocalSuffix,
}

const ALL: [Mark; 3] = [Mark::Provisional, Mark::HttpOnly, Mark::LocalSuffix];

impl Mark {
    fn comment(self) -> &'static str {
        match self {
            Mark::Provisional => "# shortbread provisional cookie:",
            Mark::HttpOnly => "# shortbread HttpOnly cookie:",
            Mark::LocalSuffix => "# shortbread added .local to the host of cookie:",
        }
    }

    pub(super) fn write(self, out: &mut impl Write, cookie: &Cookie) -> io::Result<()> {
        out.write_all(&[self.comment().as_bytes(), b" ", cookie.name(), b"\n"].concat())
    }
}

/// The marks directly above a row, each with the name that it is for.
#[derive(Default)]
pub(super) struct Marks<'a>([Option<&'a [u8]>; ALL.len()]);

impl<'a> Marks<'a> {
    pub(super) fn read_comment(&mut self, line: &'a [u8]) {
        for mark in ALL {
            if let Some(name) = text::strip_prefix_ignore_case(line.trim_ascii(), mark.comment()) {
                self.0[mark as usize] = Some(name.trim_ascii());
                return;
            }
        }
        *self = Marks::default();
    }

    pub(super) fn has(&self, mark: Mark, name: &[u8]) -> bool {
        self.0[mark as usize] == Some(name.trim_ascii())
    }
}
