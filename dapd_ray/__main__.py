from dapd_ray.cli.main import main

main()
