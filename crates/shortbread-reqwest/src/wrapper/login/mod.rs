//! Logs in again when a response says that the session has ended. The async and the blocking
//! wrapper share every decision: each passes its way of sending to [`Login::send`].
//!
//! A *refusal* is a response that means "logged out". `history` decides whether a refusal starts a
//! login, and `overlap` keeps late responses from undoing one.

mod history;
pub(super) mod middleware;
pub(crate) mod overlap;

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use http::StatusCode;
use parking_lot::Mutex;
use reqwest::Response;
use reqwest_middleware::Error;
use shortbread_core::StoreError;
use shortbread_tower::CookieOptions;
use url::Url;

pub use self::history::LoginFailed;
use self::history::{History, Step};
use self::overlap::{LoginCookies, Watch};
use super::message::{AnyRequest, AnyResponse};
use super::redirect::{BoxError, RedirectChain};
use super::timeout::timeout_error;
use super::with_cookies::Client;

/// The two closures of `ClientOptions::login`.
#[derive(Clone)]
pub(crate) struct LoginOptions {
    pub(super) is_logged_out: Arc<dyn Fn(&Response) -> bool + Send + Sync>,
    pub(super) log_in: Arc<dyn Fn(Client) -> LoginFuture + Send + Sync>,
}

type LoginFuture = Pin<Box<dyn Future<Output = Result<(), BoxError>> + Send>>;

/// Sends a request and follows its redirects, showing each hop to `watch`.
pub(crate) trait SendChain {
    type Request: AnyRequest;
    type Response: AnyResponse;

    fn send(
        &mut self,
        request: Self::Request,
        watch: Watch,
    ) -> impl Future<Output = Result<Self::Response, Error>> + Send;
}

/// The login of one wrapped client and its clones.
pub(crate) struct Login {
    options: LoginOptions,
    /// The client that the login's closure gets.
    client: Client,
    cookies: Arc<LoginCookies>,
    /// Held by the request that runs the login. If that request is dropped, the next takes over.
    turn: tokio::sync::Mutex<()>,
    history: Mutex<History>,
}

impl Login {
    /// `make_client` returns a client that starts no login, and shows each hop to the given watch.
    pub(crate) fn new(options: LoginOptions, make_client: impl FnOnce(Watch) -> Client) -> Login {
        let cookies = Arc::new(LoginCookies::default());
        let client = make_client(cookies.watch_login());
        Login { options, client, cookies, turn: Default::default(), history: Default::default() }
    }

    /// Whether a request with these options may start a login.
    pub(crate) fn applies_to(options: Option<&CookieOptions>) -> bool {
        options.is_none_or(CookieOptions::__allows_login)
    }

    pub(crate) async fn send<S: SendChain>(
        &self,
        mut request: S::Request,
        mut sender: S,
    ) -> Result<S::Response, Error> {
        let (url, timeout) = (request.url().clone(), request.timeout());
        let is_safe = request.method().is_safe();
        let copy = request.try_clone();
        let logins_before = self.history.lock().finished();

        let mut response = sender.send(request, self.cookies.watch_request()).await?;
        if !self.is_refusal(&mut response) {
            return Ok(response);
        }
        let copy = match copy {
            Some(copy) if is_safe || self.was_refused_at_once(&mut response) => copy,
            _ => {
                // The caller may build the request again, and will need a session then.
                if let Err(error) = self.log_in_within(timeout, url, logins_before).await {
                    tracing::warn!(%error, "a logged-out response is returned as it is");
                }
                return Ok(response);
            }
        };
        // An unread body would hold its connection for as long as the login takes.
        drop(response);

        let login = self.log_in_within(timeout, url, logins_before).await?;
        let mut response = sender.send(copy, self.cookies.watch_request()).await?;
        if self.is_refusal(&mut response) {
            let failure = self.history.lock().refute(login);
            // An error would hide that the server may have acted.
            if is_safe || self.was_refused_at_once(&mut response) {
                return Err(failure.into_error());
            }
        } else if shows_session(response.status()) {
            self.history.lock().confirm(login);
        }
        Ok(response)
    }

    fn is_refusal(&self, response: &mut impl AnyResponse) -> bool {
        // `keep_response` promises this response to the caller, and a login needs the store.
        if response.extensions().get::<StoreError>().is_some() {
            return false;
        }
        let head = response.head(response.status(), response.url().clone());
        (self.options.is_logged_out)(&head.into())
    }

    /// Whether the server's first response was the refusal, so that it has not acted on the request.
    ///
    /// A redirect to the login page is a refusal. A redirect to a result page that then answers 401
    /// is not. So the first redirect counts only if its target's URL alone means "logged out".
    fn was_refused_at_once(&self, response: &mut impl AnyResponse) -> bool {
        let Some(chain) = response.extensions().get::<RedirectChain>() else { return true };
        let (first, target) = match chain.urls.as_slice() {
            [] => return true,
            [first] => (first.clone(), response.url().clone()),
            [first, target, ..] => (first.clone(), target.clone()),
        };
        let is_logged_out = &self.options.is_logged_out;
        is_logged_out(&response.head(StatusCode::OK, target).into())
            && !is_logged_out(&response.head(StatusCode::OK, first).into())
    }

    /// The login's requests have the client's timeout, but nothing else would enforce a request's own.
    async fn log_in_within(
        &self,
        timeout: Option<Duration>,
        url: Url,
        logins_before: u64,
    ) -> Result<u64, Error> {
        let login = self.log_in(logins_before);
        let result = match timeout {
            None => login.await,
            Some(timeout) => match tokio::time::timeout(timeout, login).await {
                Ok(result) => result,
                Err(_) => return Err(timeout_error(self.client.as_ref(), url).await),
            },
        };
        result.map_err(LoginFailed::into_error)
    }

    /// Logs in, unless another request has. Returns the number of the login that a second try tests.
    async fn log_in(&self, logins_before: u64) -> Result<u64, LoginFailed> {
        let _turn = self.turn.lock().await;
        let step = self.history.lock().next_step(logins_before);
        match step {
            Step::Fail(failure) => Err(failure),
            Step::TryAgain { login } => Ok(login),
            Step::LogIn => {
                tracing::debug!("the session has ended, so logging in");
                let mut attempt = Attempt::start(self);
                let result = (self.options.log_in)(self.client.clone()).await;
                attempt.is_finished = true;
                self.history.lock().finish(result)
            }
        }
    }
}

/// A server that is failing or throttling may not have looked at the session.
fn shows_session(status: StatusCode) -> bool {
    !status.is_server_error() && status != StatusCode::TOO_MANY_REQUESTS
}

/// A login that is running. It is dropped unfinished if its request is, or if the closure panics.
struct Attempt<'a> {
    login: &'a Login,
    is_finished: bool,
}

impl Attempt<'_> {
    fn start(login: &Login) -> Attempt<'_> {
        login.cookies.start_login();
        Attempt { login, is_finished: false }
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        self.login.cookies.end_login();
        if !self.is_finished {
            self.login.history.lock().interrupt();
        }
    }
}
