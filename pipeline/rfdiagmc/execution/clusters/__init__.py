"""Where tasks are computed: this process, local workers, a scheduler or batch jobs."""
