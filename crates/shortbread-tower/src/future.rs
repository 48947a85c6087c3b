//! The futures of a [`CookieService`](crate::CookieService).

use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use http::{Request, Response};
use pin_project_lite::pin_project;
use shortbread_core::bridge::layer::{self as bridge, Kind, Pending};
use shortbread_core::{AnyJar, Jar, Report};
use tower_service::Service;

use crate::BoxError;
use crate::exchange::{Duties, Exchange};

const FINISHED: &str = "future polled after it was ready";

pin_project! {
    /// The future of a service with an in-memory jar.
    pub struct ResponseFuture<F> {
        #[pin]
        inner: F,
        pending: Option<(Exchange, Jar)>,
    }
}

impl<F> ResponseFuture<F> {
    pub(crate) fn new(inner: F, pending: Option<(Exchange, Jar)>) -> ResponseFuture<F> {
        ResponseFuture { inner, pending }
    }
}

impl<F, B, E> Future for ResponseFuture<F>
where
    F: Future<Output = Result<Response<B>, E>>,
{
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let mut response = ready!(this.inner.poll(cx))?;
        if let Some((exchange, jar)) = this.pending.take() {
            exchange.receive(&jar, &mut response);
        }
        Poll::Ready(Ok(response))
    }
}

impl<F> fmt::Debug for ResponseFuture<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ResponseFuture").finish_non_exhaustive()
    }
}

pin_project! {
    /// The future of a service whose jar may be stored. It waits for the store before the request,
    /// and again before it gives up a response that changes cookies.
    pub struct StoredResponseFuture<S: Service<Request<B>>, B> {
        #[pin]
        state: State<S, B>,
        pending: Option<(Exchange, AnyJar)>,
    }
}

pin_project! {
    #[project = Step]
    enum State<S: Service<Request<B>>, B> {
        Loading { replica: Pending<Jar>, service: S, request: Option<Request<B>> },
        Calling { #[pin] inner: S::Future },
        Storing { report: Pending<Report>, response: Option<S::Response> },
    }
}

impl<S: Service<Request<B>> + Clone, B> StoredResponseFuture<S, B> {
    pub(crate) fn new(
        service: &mut S,
        default: &AnyJar,
        duties: &Duties,
        mut request: Request<B>,
    ) -> Self {
        let Some(exchange) = Exchange::start(&mut request, duties) else {
            return Self { state: State::Calling { inner: service.call(request) }, pending: None };
        };
        let jar = exchange.jar().unwrap_or(default).clone();
        let loading = match bridge::kind(&jar) {
            Kind::Stored(stored) => exchange.load(stored),
            Kind::Memory(jar) => {
                exchange.send(jar, request.headers_mut());
                None
            }
        };
        let state = match loading {
            None => State::Calling { inner: service.call(request) },
            Some(replica) => {
                // It is this instance that was polled ready, so the clone is what stays behind.
                let service = std::mem::replace(service, service.clone());
                State::Loading { replica, service, request: Some(request) }
            }
        };
        Self { state, pending: Some((exchange, jar)) }
    }
}

impl<S, B, ResBody> Future for StoredResponseFuture<S, B>
where
    S: Service<Request<B>, Response = Response<ResBody>>,
    S::Error: Into<BoxError>,
{
    type Output = Result<Response<ResBody>, BoxError>;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
        let mut this = self.project();
        let (report, mut response) = loop {
            let next = match this.state.as_mut().project() {
                Step::Loading { replica, service, request } => {
                    let replica = ready!(replica.as_mut().poll(cx))?;
                    let mut request = request.take().expect(FINISHED);
                    let (exchange, _) = this.pending.as_ref().expect(FINISHED);
                    exchange.send(&replica, request.headers_mut());
                    State::Calling { inner: service.call(request) }
                }
                Step::Calling { inner } => {
                    let mut response = ready!(inner.poll(cx)).map_err(Into::into)?;
                    let Some((exchange, jar)) = this.pending.take() else {
                        return Poll::Ready(Ok(response));
                    };
                    let storing = match bridge::kind(&jar) {
                        Kind::Stored(stored) => exchange.store(stored, &response),
                        Kind::Memory(jar) => {
                            exchange.receive(jar, &mut response);
                            return Poll::Ready(Ok(response));
                        }
                    };
                    *this.pending = Some((exchange, jar));
                    let Some(report) = storing else { break (None, response) };
                    State::Storing { report, response: Some(response) }
                }
                Step::Storing { report, response } => {
                    let stored = ready!(report.as_mut().poll(cx));
                    let mut response = response.take().expect(FINISHED);
                    let (exchange, _) = this.pending.as_ref().expect(FINISHED);
                    let report = stored.map(Some).or_else(|error| {
                        exchange.store_failed(error, &mut response).map(|()| None)
                    })?;
                    break (report, response);
                }
            };
            this.state.set(next);
        };
        let (exchange, _) = this.pending.take().expect(FINISHED);
        exchange.finish(report, &mut response);
        Poll::Ready(Ok(response))
    }
}

impl<S: Service<Request<B>>, B> fmt::Debug for StoredResponseFuture<S, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("StoredResponseFuture").finish_non_exhaustive()
    }
}
