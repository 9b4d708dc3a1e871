#!/bin/sh
# The image's command: a fraclap command, a Python script, or any program.
case "$1" in
    solve | eigen | convergence | compile | -*) exec fraclap "$@" ;;
    *.py) exec python "$@" ;;
    *) exec "$@" ;;
esac
