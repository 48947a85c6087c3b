//! Cookies to and from other forms: copied text, a `Set-Cookie` line, the `cookie` crate and `serde`.

#[cfg(feature = "cookie")]
mod cookie_crate;
pub(crate) mod damage;
pub mod header_text;
pub(crate) mod pasted;
pub(crate) mod quotes;
#[cfg(feature = "serde")]
pub(crate) mod serde_cookie;
mod set_cookie_line;
pub mod text_lines;
