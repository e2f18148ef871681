"""The way in and out: arrays, frames and files are opened as variables, and rebuilt in kind."""
