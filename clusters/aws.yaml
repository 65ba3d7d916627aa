# An autoscaling cluster on AWS. From the project's root, after filling in the REPLACE values:
#   ray up clusters/aws.yaml
#   ray dashboard clusters/aws.yaml      # an SSH tunnel to the Jobs API, on 127.0.0.1:8265
#   dapd submit experiments/job.toml
cluster_name: dapd
max_workers: 8
idle_timeout_minutes: 5

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: false

auth:
  ssh_user: ubuntu

docker:
  # Built from clusters/Dockerfile, and pushed where the nodes can pull it.
  image: REPLACE/dapd-ray:0.3.0
  container_name: dapd

head_node_type: head
available_node_types:
  head:
    resources: {}
    node_config:
      InstanceType: m6i.xlarge
      # A group that Ray made would open SSH to the world. Yours needs only SSH from your own
      # address, and all traffic from the group itself.
      SecurityGroupIds: &groups [sg-REPLACE]
      SubnetIds: &subnets [subnet-REPLACE]
  worker:
    min_workers: 1
    max_workers: 8
    resources: {}
    node_config:
      InstanceType: c6i.xlarge
      SecurityGroupIds: *groups
      SubnetIds: *subnets

setup_commands: []
head_setup_commands:
  - pip install --user boto3
# `ray up` makes a token and copies it to every node. The container holds nothing but Ray.
head_start_ray_commands:
  - ray stop
  - ray start --head --port=6379 --dashboard-host=127.0.0.1 --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - ray start --address=$RAY_HEAD_IP:6379
