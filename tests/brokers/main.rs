//! One suite of behaviours against each make of broker, and the loss of a node of a cluster.
//! Every test starts its own broker, and fails if that is not installed. `.ci/brokers` installs and runs them.

mod behaviours;
mod cluster;
mod servers;
#[allow(dead_code, unused_imports, unused_macros, reason = "this suite uses only a part of it")]
#[path = "../e2e/support/mod.rs"]
mod support;

macro_rules! on_every_broker {
    ($($test:ident),* $(,)?) => {
        on_every_broker!(mosquitto: $($test),*);
        on_every_broker!(nats: $($test),*);
        on_every_broker!(rabbitmq: $($test),*);
        on_every_broker!(aedes: $($test),*);
    };
    ($make:ident: $($test:ident),*) => {
        mod $make {
            $(
                #[test]
                #[ignore = "needs the broker"]
                fn $test() {
                    crate::behaviours::$test(crate::servers::$make())
                }
            )*
        }
    };
}

on_every_broker!(
    each_request_gets_one_ack_with_filters_per_sign_and_with_wildcards,
    requests_wait_in_the_session_while_the_agent_is_away,
    retained_requests_are_applied_once,
    a_redelivered_command_runs_once_across_a_kill,
    sixty_signs_answer_one_message_and_the_commands_work,
);
