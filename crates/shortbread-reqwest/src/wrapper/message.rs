//! Traits over reqwest's async and blocking requests and responses, which have the same methods.

use std::time::Duration;

use http::{Extensions, HeaderMap, Method, StatusCode};
use url::Url;

pub(crate) trait AnyRequest: Sized {
    type Body: AnyBody;

    fn method(&mut self) -> &mut Method;
    fn url(&mut self) -> &mut Url;
    fn headers(&mut self) -> &mut HeaderMap;
    fn body(&mut self) -> &mut Option<Self::Body>;
    fn set_timeout(&mut self, timeout: Duration);
    /// Returns `None` if the body is a stream.
    fn try_clone(&self) -> Option<Self>;
}

pub(crate) trait AnyBody {
    /// Whether reqwest can tell that this stream is empty without reading it.
    fn is_known_empty(&self) -> bool;
}

pub(crate) trait AnyResponse {
    fn url(&self) -> &Url;
    fn status(&self) -> StatusCode;
    fn headers(&mut self) -> &mut HeaderMap;
    fn extensions(&mut self) -> &mut Extensions;
}

macro_rules! impl_messages {
    ($($module:ident)::+) => {
        impl AnyRequest for $($module)::+::Request {
            type Body = $($module)::+::Body;

            fn method(&mut self) -> &mut Method {
                self.method_mut()
            }

            fn url(&mut self) -> &mut Url {
                self.url_mut()
            }

            fn headers(&mut self) -> &mut HeaderMap {
                self.headers_mut()
            }

            fn body(&mut self) -> &mut Option<Self::Body> {
                self.body_mut()
            }

            fn set_timeout(&mut self, timeout: Duration) {
                *self.timeout_mut() = Some(timeout);
            }

            fn try_clone(&self) -> Option<Self> {
                Self::try_clone(self)
            }
        }

        impl AnyResponse for $($module)::+::Response {
            fn url(&self) -> &Url {
                self.url()
            }

            fn status(&self) -> StatusCode {
                Self::status(self)
            }

            fn headers(&mut self) -> &mut HeaderMap {
                self.headers_mut()
            }

            fn extensions(&mut self) -> &mut Extensions {
                self.extensions_mut()
            }
        }
    };
}

impl_messages!(reqwest);
#[cfg(feature = "blocking")]
impl_messages!(reqwest::blocking);

impl AnyBody for reqwest::Body {
    fn is_known_empty(&self) -> bool {
        http_body::Body::size_hint(self).exact() == Some(0)
    }
}

#[cfg(feature = "blocking")]
impl AnyBody for reqwest::blocking::Body {
    fn is_known_empty(&self) -> bool {
        false
    }
}
