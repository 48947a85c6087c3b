//! Traits over reqwest's async and blocking requests and responses, which have the same methods.

use std::convert::Infallible;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use http::{Extensions, HeaderMap, Method, StatusCode};
use http_body::{Frame, SizeHint};
use reqwest::ResponseBuilderExt;
use url::Url;

pub(crate) trait AnyRequest: Sized {
    type Body: AnyBody;

    fn method(&mut self) -> &mut Method;
    fn url(&mut self) -> &mut Url;
    fn headers(&mut self) -> &mut HeaderMap;
    fn body(&mut self) -> &mut Option<Self::Body>;
    fn timeout(&self) -> Option<Duration>;
    fn set_timeout(&mut self, timeout: Duration);
    /// Returns `None` if the body is a stream.
    fn try_clone(&self) -> Option<Self>;
}

pub(crate) trait AnyBody {
    /// Whether reqwest can tell that this stream is empty without reading it.
    fn is_known_empty(&self) -> bool;
}

pub(crate) trait AnyResponse {
    fn status(&self) -> StatusCode;
    fn headers(&mut self) -> &mut HeaderMap;
    fn extensions(&mut self) -> &mut Extensions;
    fn url(&self) -> &Url;
    /// Returns a copy with this status and URL, and no body. It converts to an async response.
    fn head(&self, status: StatusCode, url: Url) -> http::Response<reqwest::Body>;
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

            fn timeout(&self) -> Option<Duration> {
                Self::timeout(self).copied()
            }

            fn set_timeout(&mut self, timeout: Duration) {
                *self.timeout_mut() = Some(timeout);
            }

            fn try_clone(&self) -> Option<Self> {
                Self::try_clone(self)
            }
        }

        impl AnyResponse for $($module)::+::Response {
            fn status(&self) -> StatusCode {
                Self::status(self)
            }

            fn headers(&mut self) -> &mut HeaderMap {
                self.headers_mut()
            }

            fn extensions(&mut self) -> &mut Extensions {
                self.extensions_mut()
            }

            fn url(&self) -> &Url {
                Self::url(self)
            }

            fn head(&self, status: StatusCode, url: Url) -> http::Response<reqwest::Body> {
                let body = reqwest::Body::wrap(LengthOnly(self.content_length()));
                let head = http::Response::builder().status(status).version(self.version());
                let mut head = head.url(url).body(body).expect("each part is valid already");
                *head.headers_mut() = Self::headers(self).clone();
                head.extensions_mut().extend(Self::extensions(self).clone());
                head
            }
        }
    };
}

impl_messages!(reqwest);
#[cfg(feature = "blocking")]
impl_messages!(reqwest::blocking);

/// An empty body that gives a copy of a response the original's `content_length`.
struct LengthOnly(Option<u64>);

impl http_body::Body for LengthOnly {
    type Data = &'static [u8];
    type Error = Infallible;

    fn poll_frame(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Self::Data>, Infallible>>> {
        Poll::Ready(None)
    }

    fn size_hint(&self) -> SizeHint {
        self.0.map(SizeHint::with_exact).unwrap_or_default()
    }
}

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
