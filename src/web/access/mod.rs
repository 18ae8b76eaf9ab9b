//! Who is asking, and what they may see and do.

mod attempts;
mod caller;
mod proxy;
mod sessions;
mod sign_in;
pub mod site;

pub use caller::Caller;
use caller::SignIn;
pub use sign_in::{Authenticator, require_caller, sign_in, sign_out};
