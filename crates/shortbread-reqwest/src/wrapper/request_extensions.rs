//! A `reqwest::Request` has extensions, but shows them only by becoming an `http::Request`.

use std::mem::{swap, take};

use http::Extensions;
use reqwest::Request;
use shortbread_tower::CookieOptions;

/// A copy of the extensions. It is empty if the URL is one that reqwest will refuse to send.
#[inline]
pub(super) fn of(request: &mut Request) -> Extensions {
    let (body, headers) = (request.body_mut().take(), take(request.headers_mut()));
    let copy = request.try_clone();
    (*request.body_mut(), *request.headers_mut()) = (body, headers);
    let converted = copy.and_then(|copy| http::Request::try_from(copy).ok());
    converted.map(|converted| converted.into_parts().0.extensions).unwrap_or_default()
}

/// The same request with other extensions. All else is moved over, since converting would alter it.
pub(super) fn replaced(mut request: Request, extensions: Extensions) -> reqwest::Result<Request> {
    let mut carrier = http::Request::new("");
    *carrier.uri_mut() = http::Uri::from_static("http://unsent.invalid/");
    *carrier.extensions_mut() = extensions;
    let mut carrier = Request::try_from(carrier)?;
    swap(carrier.method_mut(), request.method_mut());
    swap(carrier.url_mut(), request.url_mut());
    swap(carrier.version_mut(), request.version_mut());
    swap(carrier.headers_mut(), request.headers_mut());
    swap(carrier.body_mut(), request.body_mut());
    swap(carrier.timeout_mut(), request.timeout_mut());
    Ok(carrier)
}

/// Options that were given to middleware add to those in the request, and win where both speak.
#[inline]
pub(super) fn joined(
    for_middleware: Option<CookieOptions>,
    in_request: Option<CookieOptions>,
) -> Option<CookieOptions> {
    for_middleware.into_iter().chain(in_request).reduce(CookieOptions::__or)
}
